"""The messages that hold one sweep, as tables of points: PointCloud2, Livox's CustomMsg and Velodyne's packets."""

import struct
from collections.abc import Callable
from typing import NamedTuple

from ....core.errors import InputError
from ...lidar.points import Fields, counted, strided
from .container import Message
from .messages import CLOUD, VELODYNE, decoded, frame_of, plain_bytes, stamp_of

LIVOX = "CustomMsg"
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
LIVOX_POINT = (("offset_time", "u4", 0), ("x", "f4", 4), ("y", "f4", 8), ("z", "f4", 12))
LIVOX_POINT_BYTES = 19
VELODYNE_BLOCK_BYTES, VELODYNE_BLOCKS = 100, 12
RECORD_CLOUDS = "play it through the maker's ROS driver, and record the PointCloud2 topic"


class StampedPoints(NamedTuple):
    stamp: float
    frame: str
    fields: Fields


def reader_for(kind: str) -> Callable[[Message], StampedPoints]:
    """A new one for each topic."""
    return {CLOUD: _point_cloud, LIVOX: _livox}.get(kind) or _VelodyneReader()


def _point_cloud(message: Message) -> StampedPoints:
    cloud = decoded(message)
    order = ">" if cloud.is_bigendian else "<"
    layout = [(f.name, order + FIELD_TYPES[f.datatype], f.offset) for f in cloud.fields if f.datatype in FIELD_TYPES]
    # Drivers leave row_step zero or stale, so it is believed only where the data has room for its padding.
    packed = cloud.width * cloud.point_step
    row = cloud.row_step if packed < cloud.row_step <= len(cloud.data) // max(cloud.height, 1) else packed
    fields = strided(cloud.data, layout, (cloud.height, cloud.width), (row, cloud.point_step))
    return StampedPoints(stamp_of(cloud), frame_of(cloud), fields)


def _livox(message: Message) -> StampedPoints:
    """Unpacked here, since rosbags would make a Python object of every point."""
    data, cdr = plain_bytes(message), message.topic.encoding == "cdr"
    order = ">" if cdr and data[:2] == b"\0\0" else "<"
    try:
        # Four bytes come first either way: ROS 1's sequence number, or the header from whose end CDR is aligned.
        seconds, nanos, length = struct.unpack_from(f"{order}4xIII", data)
        at = 16 + length + (-(12 + length) % 8 if cdr else 0)
        timebase, count = struct.unpack_from(f"{order}Q8xI", data, at)
    except struct.error as error:
        raise InputError(f"it is not a whole Livox {LIVOX}") from error
    body, step = memoryview(data)[at + 20 :], LIVOX_POINT_BYTES + cdr
    if abs(len(body) - counted(count) * step) > 3:
        raise InputError(f"it is not a whole Livox {LIVOX}")
    fields = strided(body, [(name, order + kind, offset) for name, kind, offset in LIVOX_POINT], (count,), (step,))
    frame = data[16 : 16 + length].decode(errors="replace").strip("\0").lstrip("/")
    return StampedPoints(seconds + nanos / 1e9 or timebase / 1e9, frame, fields)


class _VelodyneReader:
    def __init__(self) -> None:
        try:
            import velodyne_decoder
        except ImportError as error:
            remedy = "in Sidestep's checkout, run pip install '.[velodyne]'"
            raise InputError(f"a {VELODYNE} needs the package velodyne-decoder: {remedy}") from error
        self._library, self._decoder = velodyne_decoder, velodyne_decoder.ScanDecoder()

    def __call__(self, message: Message) -> StampedPoints:
        scan, library = decoded(message), self._library
        packets = [
            library.VelodynePacket(each.stamp.sec + each.stamp.nanosec / 1e9, each.data.tolist())
            for each in scan.packets
            if (each.data[: VELODYNE_BLOCKS * VELODYNE_BLOCK_BYTES : VELODYNE_BLOCK_BYTES] == 0xFF).all()
        ]
        if not packets:
            raise InputError("it holds no Velodyne packet")
        try:
            stamp, rows = self._decoder.decode(library.PacketVector(packets))
        except (RuntimeError, ValueError, IndexError) as error:
            self._decoder = library.ScanDecoder()
            raise InputError(f"velodyne-decoder cannot read it ({error!s:.120}): {RECORD_CLOUDS}") from error
        fields = {name: rows[:, library.PointField[name]] for name in ("x", "y", "z", "time")}
        return StampedPoints(stamp.host, frame_of(scan), fields)
