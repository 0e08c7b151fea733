"""Recordings: MCAP files that Foxglove can draw, and that the dry run and the report read back.

docs/formats.md lists the topics.
"""

import base64
import json
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from mcap import records
from mcap.writer import Writer

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.messages import Fix, ObstacleMap, Plan, PointScan
from ...core.robot import Twist
from ...core.route import Route
from ...drivers.recordings.ros.mcap_file import MAGIC, mcap_records
from .ground import GroundChanges

VERSION = 2
FRAME = "route"
FLOAT32 = 7  # Foxglove's code for it
CHUNK_BYTES = 250_000
POSES_AT_ONCE = 100
PACKETS, SCANS, TRAFFIC = RAW_TOPICS = "/lidar/packets", "/lidar/scans", "/motor/traffic"
BYTES_SCHEMA = "sidestep/msg/Bytes", "ros2msg", "uint8[] data"
SCAN_SCHEMA = "sidestep/msg/PointScan", "ros2msg", "float64 age\nfloat64[6] imu\nfloat32[] x_y_z_time"
"""The schemas of the raw streams, in CDR, which viewers accept and which costs little to write.
`age` is the time from a scan's stamp to its receipt."""
LITTLE_ENDIAN_CDR = b"\0\1\0\0"
BYTES_HEADER, SCAN_HEADER = struct.Struct("<4sI"), struct.Struct("<4s7dI")
Json = dict[str, Any]


class Entry(NamedTuple):
    topic: str
    time: float
    """On the daemon's clock."""
    content: Any


class Cells(NamedTuple):
    """Rows of `[x, y]` and one more value, which has this name."""

    rows: Floats
    name: str


class RecordingWriter:
    """Turns the daemon's messages into MCAP. `epoch` is the Unix time at which the daemon's clock read zero."""

    def __init__(self, file: IO[bytes], run: Json, epoch: float = 0.0) -> None:
        self._writer, self._epoch = Writer(file, CHUNK_BYTES), epoch
        self._channels: dict[str, int] = {}
        self._ground = GroundChanges()
        self._writer.start(library="sidestep")
        self._writer.add_metadata("sidestep", {"version": str(VERSION), "epoch": repr(epoch), "run": json.dumps(run)})

    def write(self, entry: Entry) -> None:
        topic, time, content = entry
        if isinstance(content, bytes):
            self._add(topic, time, BYTES_HEADER.pack(LITTLE_ENDIAN_CDR, len(content)) + content, BYTES_SCHEMA)
            return
        if isinstance(content, PointScan):
            self._add(topic, content.received, _packed_scan(content), SCAN_SCHEMA)
            return
        if isinstance(content, ObstacleMap) and len(changed := self._ground.since_last(time, content.ground)):
            self.write(Entry("/ground", time, Cells(changed, "terrain")))
        nanos = self._nanos(time)
        header = {"timestamp": {"sec": nanos // 10**9, "nsec": nanos % 10**9}, "frame_id": FRAME}
        for name, schema, message in _messages(topic, content):
            message = header | message if schema.startswith("foxglove.") else message
            definition = "" if name in self._channels else json.dumps(_schema(message))
            data = _with_route(message, content) if isinstance(content, Route) else json.dumps(message)
            self._add(name, time, data.encode(), (schema, "jsonschema", definition))

    def flush(self) -> None:
        self._writer.flush()

    def finish(self) -> None:
        self._writer.finish()

    def _nanos(self, time: float) -> int:
        return max(round(self._epoch * 1e9) + round(time * 1e9), 0)

    def _add(self, topic: str, time: float, data: bytes, schema: tuple[str, str, str]) -> None:
        if topic not in self._channels:
            name, language, definition = schema
            number = self._writer.register_schema(name, language, definition.encode())
            self._channels[topic] = self._writer.register_channel(
                topic, "cdr" if language == "ros2msg" else "json", number
            )
        self._writer.add_message(self._channels[topic], self._nanos(time), data, self._nanos(time))


def _packed_scan(scan: PointScan) -> bytes:
    imu = [value for each in (scan.gyro, scan.accel) for value in ((math.nan,) * 3 if each is None else each)]
    rows = np.empty((len(scan.points), 4), "<f4")
    rows[:, :3], rows[:, 3] = scan.points, scan.times
    return b"".join([SCAN_HEADER.pack(LITTLE_ENDIAN_CDR, scan.received - scan.stamp, *imu, rows.size), rows.data])


def _content(channel: records.Channel, time: float, data: bytes) -> Any:
    if channel.message_encoding == "json":
        return json.loads(data)
    if channel.topic != SCANS:
        return data[BYTES_HEADER.size :] if channel.message_encoding == "cdr" else data  # format 1 has them bare
    _, age, *imu, _ = SCAN_HEADER.unpack_from(data)
    rows = np.frombuffer(data, "<f4", offset=SCAN_HEADER.size).reshape(-1, 4)
    gyro, accel = (each if np.isfinite(each).all() else None for each in np.reshape(imu, (2, 3)))
    return PointScan(time - age, time, rows[:, :3].copy(), rows[:, 3].astype(float), gyro, accel)


def _messages(topic: str, content: Any) -> Iterator[tuple[str, str, Json]]:
    """Topic, schema name and fields."""
    match content:
        case Fix():
            yield topic, "foxglove.PoseInFrame", {"pose": _pose(*content.pose)}
        case Twist():
            yield topic, "sidestep.Command", {"speed": float(content.speed), "yaw_rate": float(content.yaw_rate)}
        case ObstacleMap():
            tracks = np.reshape([(t.x, t.y, t.radius, t.vx, t.vy, t.spread) for t in content.tracks], (-1, 6))
            yield topic, "foxglove.PointCloud", _cloud(content.discs, "radius")
            yield "/tracks", "foxglove.PointCloud", _cloud(tracks, "radius", "vx", "vy", "spread")
        case Cells():
            yield topic, "foxglove.PointCloud", _cloud(content.rows, content.name)
        case Route():
            yield topic, "foxglove.PosesInFrame", {"poses": [_pose(*pose) for pose in content.poses[:1].tolist()]}
        case Plan():
            yield (
                topic,
                "foxglove.PosesInFrame",
                {"poses": [_pose(*pose) for pose in content.path[["x", "y", "yaw"]][::3].tolist()]},
            )
        case np.ndarray():
            yield topic, "foxglove.PosesInFrame", {"poses": [_pose(*pose) for pose in content[::4, :3].tolist()]}
        case _:
            yield topic, f"sidestep.{topic.rpartition('/')[2].title()}", content


def _with_route(message: Json, route: Route) -> str:
    """Encoded piece by piece, because one call for a long route would hold the GIL for half a second."""
    poses = route.poses
    pieces = (poses[at : at + POSES_AT_ONCE].tolist() for at in range(0, len(poses), POSES_AT_ONCE))
    listed = ", ".join(json.dumps([_pose(*pose) for pose in piece])[1:-1] for piece in pieces)
    return json.dumps(message | {"poses": []}).replace('"poses": []', f'"poses": [{listed}]')


def _pose(x: float, y: float, yaw: float) -> Json:
    turn = {"x": 0.0, "y": 0.0, "z": round(math.sin(yaw / 2), 6), "w": round(math.cos(yaw / 2), 6)}
    return {"position": {"x": round(x, 4), "y": round(y, 4), "z": 0.0}, "orientation": turn}


def _cloud(rows: Floats, *extra: str) -> Json:
    """Relative to the first point, so that single precision serves even UTM coordinates."""
    x, y = rows[0, :2].round().tolist() if len(rows) else (0.0, 0.0)
    packed = np.column_stack([rows[:, :2] - (x, y), np.zeros(len(rows)), rows[:, 2:]]).astype("<f4")
    fields = [{"name": name, "offset": 4 * i, "type": FLOAT32} for i, name in enumerate(("x", "y", "z", *extra))]
    return {
        "pose": _pose(x, y, 0.0),
        "point_stride": 4 * len(fields),
        "fields": fields,
        "data": base64.b64encode(packed.tobytes()).decode(),
    }


def _schema(sample: Any, key: str = "") -> Json:
    match sample:
        case dict():
            return {"type": "object", "properties": {name: _schema(value, name) for name, value in sample.items()}}
        case list():
            return {"type": "array", "items": _schema(sample[0] if sample else "")}
        case bool():
            return {"type": "boolean"}
        case int() | float():
            return {"type": "integer" if isinstance(sample, int) else "number"}
    return {"type": "string", "contentEncoding": "base64"} if key == "data" else {"type": "string"}


def pose_row(pose: Json) -> tuple[float, float, float]:
    return (
        pose["position"]["x"],
        pose["position"]["y"],
        2 * math.atan2(pose["orientation"]["z"], pose["orientation"]["w"]),
    )


def cloud_rows(cloud: Json) -> Floats:
    """The rows that were written, without z."""
    rows = np.frombuffer(base64.b64decode(cloud["data"]), "<f4").reshape(-1, len(cloud["fields"])).astype(float)
    rows[:, :2] += pose_row(cloud["pose"])[:2]
    return np.delete(rows, 2, axis=1)


def is_recording(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(len(MAGIC))
    return start == MAGIC or (path.suffix == ".mcap" and MAGIC.startswith(start))


def is_ours(path: Path) -> bool:
    """As opposed to a ROS bag, which may be an MCAP file too."""
    try:
        with path.open("rb") as file:
            first = next(mcap_records(file))
    except Exception:  # whichever reader is tried next names the damage
        return False
    return isinstance(first, records.Metadata) and first.name == "sidestep"


class Recording:
    """Reads from the start without the index, so a file that was cut short gives all that it has."""

    def __init__(self, path: Path) -> None:
        self.path, self.cut_short = path, False
        self.done = 0.0
        """The share of the file that has been read."""
        header = next((r for r in self._records() if isinstance(r, records.Metadata | records.Message)), None)
        if not isinstance(header, records.Metadata) or header.name != "sidestep":
            raise InputError(
                f"{path} " + ("was cut short before its header" if self.cut_short else "is not a Sidestep recording")
            )
        try:
            version = int(header.metadata["version"])
            self.run: Json = json.loads(header.metadata["run"]) if version <= VERSION else {}
            self._epoch = round(float(header.metadata["epoch"]) * 1e9) if version <= VERSION else 0
        except (KeyError, ValueError) as error:
            raise InputError(f"{path} has a damaged header") from error
        if version > VERSION:
            raise InputError(f"{path} has format version {version}: upgrade Sidestep to read it")

    def entries(self, *topics: str) -> Iterator[Entry]:
        channels: dict[int, records.Channel] = {}
        for record in self._records():
            if isinstance(record, records.Channel) and record.topic in topics:
                channels[record.id] = record
            elif isinstance(record, records.Message) and (channel := channels.get(record.channel_id)):
                time = (record.log_time - self._epoch) / 1e9
                yield Entry(channel.topic, time, _content(channel, time, record.data))

    def _records(self) -> Iterator[records.McapRecord]:
        with self.path.open("rb") as file:
            try:
                size = self.path.stat().st_size
                for record in mcap_records(file):
                    self.done = file.tell() / size
                    yield record
            except Exception:  # a torn record can fail in the reader, in struct or in the decompressor
                self.cut_short = True
