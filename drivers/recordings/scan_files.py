"""Files that hold one scan: KITTI's .bin, PCD and PLY."""

import codecs
import io
import struct
import warnings
from itertools import accumulate, islice

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.text import decode
from ..lidar.points import WANTED, Fields, counted, strided
from .lzf import decompress
from .reading import within_limit

LONGEST_HEADER = 65536
KITTI_POINT = 16
PLY_TYPES = {
    name: kind
    for kind, names in {
        "i1": "char int8",
        "u1": "uchar uint8",
        "i2": "short int16",
        "u2": "ushort uint16",
        "i4": "int int32",
        "u4": "uint uint32",
        "i8": "int64",
        "u8": "uint64",
        "f4": "float float32",
        "f8": "double float64",
    }.items()
    for name in names.split()
}
PLY_ORDERS = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}
Layout = list[tuple[str, str, int]]
"""Each field's name, type and number of values."""


def read_kitti(data: bytes) -> Fields:
    if len(data) % KITTI_POINT:
        raise InputError(f"it is cut short, or not KITTI's: {len(data)} bytes are not whole points of four float32")
    x, y, z, intensity = np.frombuffer(data, "<f4").reshape(counted(len(data) // KITTI_POINT), 4).T
    # In any other layout, coordinates of either sign fall into this column.
    if np.count_nonzero(np.signbit(intensity) & (intensity != 0) & (intensity != -1)) > 0.05 * len(x):
        raise InputError("it is not KITTI's layout of four float32 a point (x, y, z, intensity)")
    return {"x": x, "y": y, "z": z}


def read_pcd(data: bytes) -> Fields:
    lines, body = _header(data, "data", "PCD")
    header = {words[0]: words[1:] for words in lines}
    try:
        names, encoding = header.get("fields") or header["columns"], header["data"][0]
        kinds = [f"<{kind}{size}" for kind, size in zip(header["type"], header["size"], strict=True)]
        counts = [int(count) for count in header.get("count", ["1"] * len(names))]
        layout = list(zip(names, kinds, counts, strict=True))
        points = int(header["points"][0]) if "points" in header else int(header["width"][0]) * int(header["height"][0])
        if min(counts) < 1 or not {kind[1:] for kind in kinds} <= set(PLY_TYPES.values()):
            raise ValueError
    except (KeyError, IndexError, ValueError) as error:
        raise InputError("its PCD header lacks FIELDS, SIZE, TYPE or POINTS, or they do not agree") from error
    counted(points)
    if encoding == "ascii":
        return _text_points(body, layout, points, whole=True)
    if encoding == "binary":
        return _binary_points(body, layout, points)
    if encoding == "binary_compressed":
        return _compressed_points(body, layout, points)
    raise InputError(f"its DATA is {encoding[:30]!r}, not ascii, binary or binary_compressed")


def pcd_viewpoint(data: bytes) -> Floats | None:
    """The sensor's pose as a transform, unless it is the origin."""
    words = next((words[1:] for words in _header(data, "data", "PCD")[0] if words[0] == "viewpoint"), None)
    if words is None:
        return None
    pose = np.eye(4)
    try:
        x, y, z, qw, qx, qy, qz = np.asarray_chkfinite(words, float)
        if not any((x, y, z, qx, qy, qz)):
            return None
        pose[:3, :3], pose[:3, 3] = Rotation.from_quat([qx, qy, qz, qw]).as_matrix(), (x, y, z)
    except ValueError as error:
        raise InputError("its VIEWPOINT is not a position and a quaternion: x y z qw qx qy qz") from error
    return pose


def read_ply(data: bytes) -> Fields:
    lines, body = _header(data, "end_header", "PLY")
    elements: dict[str, tuple[int, Layout]] = {}
    try:
        (encoding,) = (words[1] for words in lines if words[0] == "format")
        layout: Layout = []
        for words in lines:
            if words[0] == "element":
                if "vertex" in elements:
                    break
                layout = []
                elements[words[1]] = counted(int(words[2])), layout
            elif words[0] == "property":
                layout.append((words[2], PLY_ORDERS[encoding] + PLY_TYPES[words[1]], 1))
        points, layout = elements.pop("vertex")
    except InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise InputError("its PLY header has no format, or no vertex element of plain numbers") from error
    if encoding == "ascii":
        return _text_points(body, layout, points, skip=sum(count for count, _ in elements.values()))
    return _binary_points(body[sum(count * sum(_sizes(each)) for count, each in elements.values()) :], layout, points)


def _header(data: bytes, last_word: str, form: str) -> tuple[list[list[str]], memoryview]:
    """The lower-case words of each line up to the one that starts with `last_word`, and all that follows."""
    if b"\0" in data[:4]:  # a text file that an editor saved as UTF-16
        data = decode(data, "it").encode()
    lines, end = [], 0
    for line in data[:LONGEST_HEADER].splitlines(keepends=True):
        words = line.removeprefix(codecs.BOM_UTF8).decode("latin-1").lower().split()
        end += len(line)
        lines += [words] if words else []
        if words[:1] == [last_word]:
            return lines, memoryview(data)[end:]
    raise InputError(f"it is not a {form} file, or is cut short: its header has no end")


def _sizes(layout: Layout) -> list[int]:
    return [np.dtype(kind).itemsize * count for _, kind, count in layout]


def _binary_points(body: memoryview, layout: Layout, points: int) -> Fields:
    *offsets, step = accumulate(_sizes(layout), initial=0)
    placed = [(name, kind, offset) for (name, kind, _), offset in zip(layout, offsets, strict=True)]
    return strided(body, placed, (points,), (within_limit(step, "a point"),))


def _compressed_points(body: memoryview, layout: Layout, points: int) -> Fields:
    """LZF over one field after another. PCL leaves out the padding, which is named `_`."""
    packed, size = struct.unpack_from("<II", body) if len(body) >= 8 else (0, -1)
    if size != points * sum(_sizes(layout)):
        layout = [field for field in layout if field[0] != "_"]
    *offsets, step = accumulate(_sizes(layout), initial=0)
    if size != points * step:
        raise InputError("its compressed data is not the size that its header says")
    plain = np.empty(within_limit(size, "a scan"), np.uint8)
    if not decompress(np.array(body[8 : 8 + packed]), plain):
        raise InputError("its compressed data is damaged or cut short")
    return {
        name: np.frombuffer(plain, kind, points, offset * points)
        for (name, kind, count), offset in zip(layout, offsets, strict=True)
        if name in WANTED and count == 1
    }


def _text_points(body: memoryview, layout: Layout, points: int, skip: int = 0, whole: bool = False) -> Fields:
    """With `whole`, nothing may follow the points."""
    *columns, width = accumulate((count for _, _, count in layout), initial=0)
    text = io.TextIOWrapper(io.BytesIO(bytes(body).rstrip(b"\x1a\0")), "latin-1")
    try:
        # loadtxt makes room at once for that many rows as long as the first.
        first = next(
            filter(None, (line.partition("#")[0].split(maxsplit=width) for line in islice(text, skip, None))), []
        )
        if len(first) > width:
            raise ValueError("the first line has more, as if the line ends were missing")
        if 2 * points * width > len(body) + 1:
            raise ValueError(f"the file is too short for {points} of them")
        text.seek(0)
        with warnings.catch_warnings(action="ignore"):
            rows = np.loadtxt(text, skiprows=skip, max_rows=points + whole, ndmin=2)
    except ValueError as error:
        raise InputError(f"its points are not rows of {width} numbers: {str(error).partition(';')[0]:.120}") from error
    if len(rows) != points or (points and rows.shape[1] != width):
        raise InputError(f"its header says {points} points of {width} values, which is not what follows")
    rows = rows.reshape(points, width)
    return {name: rows[:, at] for (name, _, _), at in zip(layout, columns, strict=True) if name in WANTED}
