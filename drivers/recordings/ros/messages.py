"""The few ROS messages that are read, decoded."""

import functools
from typing import Any

import numpy as np
import zstandard
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore
from scipy.spatial.transform import Rotation

from ....core.arrays import Floats
from ....core.errors import InputError
from ..reading import LARGEST_BYTES, within_limit
from .container import ZSTD_MAGIC, Message

CLOUD, IMU, PACKET, TEXT, TRANSFORMS = "PointCloud2", "Imu", "PacketMsg", "String", "TFMessage"
VELODYNE = "VelodyneScan"
TYPES = {
    CLOUD: "sensor_msgs/msg/PointCloud2",
    IMU: "sensor_msgs/msg/Imu",
    TEXT: "std_msgs/msg/String",
    PACKET: "sidestep/msg/Packet",
    TRANSFORMS: "sidestep/msg/Transforms",
    VELODYNE: "sidestep/msg/VelodyneScan",
}
DEFINITIONS = {
    TYPES[PACKET]: "uint8[] buf",
    TYPES[TRANSFORMS]: "geometry_msgs/TransformStamped[] transforms",
    "sidestep/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    TYPES[VELODYNE]: "std_msgs/Header header\nVelodynePacket[] packets",
}
ENCODINGS = {"ros1": Stores.ROS1_NOETIC, "cdr": Stores.ROS2_HUMBLE}
"""These messages have not changed between the releases of either ROS."""


@functools.cache
def _store(encoding: str) -> Typestore:
    store = get_typestore(ENCODINGS[encoding])
    for name, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    return store


def plain_bytes(message: Message) -> bytes:
    data = message.data
    if message.topic.encoding == "cdr" and data.startswith(ZSTD_MAGIC):  # rosbag2's compression by message
        try:
            data = zstandard.ZstdDecompressor().stream_reader(data).read(LARGEST_BYTES + 1)
        except zstandard.ZstdError as error:
            raise InputError(f"it is not a whole {message.topic.kind}") from error
    return data[: within_limit(len(data), "a message")]


def decoded(message: Message) -> Any:
    topic, data = message.topic, plain_bytes(message)
    store = _store(topic.encoding)
    try:
        return (store.deserialize_ros1 if topic.encoding == "ros1" else store.deserialize_cdr)(data, TYPES[topic.kind])
    except Exception as error:  # the decoder's generated code checks nothing
        raise InputError(f"it is not a whole {topic.kind}") from error


def stamp_of(content: Any) -> float:
    return float(content.header.stamp.sec + content.header.stamp.nanosec / 1e9)


def frame_of(content: Any) -> str:
    return str(content.header.frame_id).lstrip("/")


def transform_matrix(transform: Any) -> Floats:
    turn, shift, matrix = transform.rotation, transform.translation, np.eye(4)
    matrix[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    matrix[:3, 3] = shift.x, shift.y, shift.z
    return matrix
