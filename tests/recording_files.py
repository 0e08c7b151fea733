"""Bags and scan files for the tests. Messages, ROS 1 bags and MCAP are written by the field's own libraries."""

import contextlib
import functools
import sqlite3
import struct

import numpy as np
import zstandard
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.rosbag1 import Writer as Ros1Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

BAGS = (
    *("ros1", "ros1 bz2", "ros1 lz4"),
    *("sqlite", "sqlite file", "sqlite message"),
    *("mcap", "mcap zstd", "mcap lz4", "mcap file", "mcap message", "mcap ros1"),
)
FIELD_TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}
MAKERS_MESSAGES = {
    "ouster_ros/msg/PacketMsg": "uint8[] buf",
    "rslidar_msg/msg/RslidarPacket": "uint8[] data",
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp;uint8[1206] data",
    "velodyne_msgs/msg/VelodyneScan": "std_msgs/Header header;VelodynePacket[] packets",
    "livox_ros_driver2/msg/CustomPoint": "uint32 offset_time;float32 x;float32 y;float32 z;uint8 reflectivity;"
    "uint8 tag;uint8 line",
    "livox_ros_driver2/msg/CustomMsg": "std_msgs/Header header;uint64 timebase;uint32 point_num;uint8 lidar_id;"
    "uint8[3] rsvd;CustomPoint[] points",
}


@functools.cache
def store(ros1):
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in MAKERS_MESSAGES.items():
        types.register(get_types_from_msg(definition.replace(";", "\n"), name))
    if ros1:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return types


def message(kind, **fields):
    package, name = kind.split("/")
    return {"type": f"{package}/msg/{name}", **fields}


def _built(value, ros1):
    if isinstance(value, list):
        return [_built(each, ros1) for each in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _built(each, ros1) for name, each in value.items() if name != "type" and (ros1 or name != "seq")}
    return store(ros1).types[value["type"]](**fields)


def header(stamp, frame):
    sec, nanosec = divmod(round(stamp * 1e9), 10**9)
    return message(
        "std_msgs/Header", seq=0, stamp=message("builtin_interfaces/Time", sec=sec, nanosec=nanosec), frame_id=frame
    )


def vector(x, y, z):
    return message("geometry_msgs/Vector3", x=x, y=y, z=z)


def table(points, kind="<f4", **more):
    rows = np.zeros(
        len(points), [*((axis, kind) for axis in "xyz"), *((name, each.dtype) for name, each in more.items())]
    )
    for name, values in (dict(zip("xyz", points.T, strict=True)) | more).items():
        rows[name] = values
    return rows


def cloud(stamp, rows, frame="lidar", height=1, row_padding=0):
    data = np.pad(np.frombuffer(rows.tobytes(), np.uint8).reshape(height, -1), ((0, 0), (0, row_padding)))
    fields = [
        message("sensor_msgs/PointField", name=name, offset=offset, datatype=FIELD_TYPES[kind.str[1:]], count=1)
        for name, (kind, offset) in rows.dtype.fields.items()
    ]
    return message(
        "sensor_msgs/PointCloud2",
        header=header(stamp, frame),
        height=height,
        width=len(rows) // height,
        fields=fields,
        is_bigendian=rows.dtype["x"].str[0] == ">",
        point_step=rows.itemsize,
        row_step=data.shape[1],
        data=data.ravel(),
        is_dense=False,
    )


def livox(stamp, points, times, frame):
    listed = [
        message(
            "livox_ros_driver2/CustomPoint", offset_time=round(t * 1e9), x=x, y=y, z=z, reflectivity=9, tag=0, line=1
        )
        for (x, y, z), t in zip(points.tolist(), times.tolist(), strict=True)
    ]
    fields = {"timebase": round(stamp * 1e9), "point_num": len(listed), "lidar_id": 0, "rsvd": np.zeros(3, np.uint8)}
    return message("livox_ros_driver2/CustomMsg", header=header(stamp, frame), points=listed, **fields)


def vlp16(start, metres_at):
    """One turn at 10 Hz, as the VLP-16's manual lays it out. `metres_at` takes degrees clockwise from ahead."""
    packets, period = [], 24 * 55.296e-6
    for n in range(75):
        degrees = (n + np.arange(12) / 12) * period * 3600
        blocks = (
            struct.pack("<HH", 0xEEFF, round(100 * a)) + struct.pack("<HB", round(500 * metres_at(a)), 9) * 32
            for a in degrees
        )
        data = b"".join(blocks) + struct.pack("<IBB", round((start + n * period) % 3600 * 1e6), 0x37, 0x22)
        stamp = header(start + (n + 1) * period, "")["stamp"]
        packets.append(message("velodyne_msgs/VelodynePacket", stamp=stamp, data=np.frombuffer(data, np.uint8)))
    return message("velodyne_msgs/VelodyneScan", header=header(start + 0.1, "velodyne"), packets=packets)


def imu(stamp, gyro, frame="lidar", accel=(0, 0, 9.8)):
    return message(
        "sensor_msgs/Imu",
        header=header(stamp, frame),
        orientation=message("geometry_msgs/Quaternion", x=0, y=0, z=0, w=1),
        angular_velocity=vector(*gyro),
        linear_acceleration=vector(*accel),
        **{f"{name}_covariance": np.zeros(9) for name in ("orientation", "angular_velocity", "linear_acceleration")},
    )


def static_yaw(parent, child, yaw):
    turn = message("geometry_msgs/Quaternion", x=0, y=0, z=np.sin(yaw / 2), w=np.cos(yaw / 2))
    transform = message("geometry_msgs/Transform", translation=vector(0, 0, 0), rotation=turn)
    stamped = message(
        "geometry_msgs/TransformStamped", header=header(0, parent), child_frame_id=child, transform=transform
    )
    return message("tf2_msgs/TFMessage", transforms=[stamped])


def write_bag(path, form, entries):
    """`entries` are (topic, time recorded, message). Returns the file; a ROS 2 bag's folder is `path`."""
    ros1, rows = "ros1" in form, []
    for topic, time, content in entries:
        serialize = store(ros1).serialize_ros1 if ros1 else store(ros1).serialize_cdr
        data = bytes(serialize(_built(content, ros1), content["type"]))
        rows.append(
            (topic, content["type"], round(time * 1e9), zstandard.compress(data) if "message" in form else data)
        )
    path.mkdir(exist_ok=True)
    container, _, option = form.partition(" ")
    file = {"ros1": _ros1, "sqlite": _sqlite, "mcap": _mcap}[container](path, option, rows)
    if container != "ros1":
        (path / "metadata.yaml").write_text("rosbag2_bagfile_information:\n  version: 9\n")
    if option == "file":
        file = file.rename(f"{file}.zstd")
        file.write_bytes(zstandard.compress(file.read_bytes()))
    return file


def _ros1(path, option, rows):
    writer, connections = Ros1Writer(path / "drive.bag"), {}
    writer.chunk_threshold = 1000
    if option:
        writer.set_compression(Ros1Writer.CompressionFormat[option.upper()])
    with writer:
        for topic, kind, nanos, data in rows:
            connections[topic] = connections.get(topic) or writer.add_connection(topic, kind, typestore=store(True))
            writer.write(connections[topic], nanos, data)
    return path / "drive.bag"


def _sqlite(path, _, rows):
    """With the columns of ROS 2 Jazzy."""
    topics = {topic: (number, kind) for number, (topic, kind, _, _) in enumerate(rows, 1)}
    with contextlib.closing(sqlite3.connect(path / "drive_0.db3")) as database, database:
        database.execute(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format, offered_qos_profiles,"
            " type_description_hash)"
        )
        database.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
        for topic, (number, kind) in topics.items():
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '', 'RIHS01_0')", (number, topic, kind))
        for topic, _, nanos, data in rows:
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (topics[topic][0], nanos, data))
    return path / "drive_0.db3"


def _mcap(path, option, rows):
    compression = {"zstd": CompressionType.ZSTD, "lz4": CompressionType.LZ4}.get(option, CompressionType.NONE)
    with (path / "drive_0.mcap").open("wb") as file:
        writer, channels = McapWriter(file, 1000, compression), {}
        writer.start("ros1" if option == "ros1" else "ros2")
        writer.add_metadata("rosbag2", {"serialized_metadata": "version: 9"})
        for topic, kind, nanos, data in rows:
            if topic not in channels:
                schema = writer.register_schema(kind, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "ros1" if option == "ros1" else "cdr", schema)
            writer.add_message(channels[topic], nanos, data, nanos)
        writer.finish()
    return path / "drive_0.mcap"


def _text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()


def pcd(rows, encoding):
    kinds = [rows.dtype[name] for name in rows.dtype.names]
    head = (
        f"# .PCD v0.7\nVERSION 0.7\nFIELDS {' '.join(rows.dtype.names)}\n"
        f"SIZE {' '.join(str(kind.itemsize) for kind in kinds)}\nTYPE {' '.join(kind.kind.upper() for kind in kinds)}\n"
        f"COUNT{' 1' * len(kinds)}\nWIDTH {len(rows)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(rows)}\n"
        f"DATA {encoding}\n"
    ).encode()
    if encoding != "binary_compressed":
        return head + (_text(rows) if encoding == "ascii" else rows.tobytes())
    plain = b"".join(rows[name].tobytes() for name in rows.dtype.names)
    packed = b"".join(bytes([len(run) - 1]) + run for run in (plain[at : at + 32] for at in range(0, len(plain), 32)))
    return head + struct.pack("<II", len(packed), len(plain)) + packed


def ply(rows, encoding):
    types = {"f4": "float", "f8": "double", "u4": "uint", "u2": "ushort"}
    properties = "".join(f"property {types[rows.dtype[name].str[1:]]} {name}\n" for name in rows.dtype.names)
    faces = "element face 0\nproperty list uchar int vertex_indices\n"
    head = f"ply\nformat {encoding} 1.0\ncomment a scan\nelement vertex {len(rows)}\n{properties}{faces}end_header\n"
    order = ">" if "big" in encoding else "<"
    return head.encode() + (
        _text(rows) if encoding == "ascii" else rows.astype(rows.dtype.newbyteorder(order)).tobytes()
    )
