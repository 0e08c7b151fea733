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
from ..points import Fields, strided
from ..reading import LARGEST_BYTES, within_limit
from .container import ZSTD_MAGIC, Message

CLOUD, IMU, PACKET, TEXT, TRANSFORMS = "PointCloud2", "Imu", "PacketMsg", "String", "TFMessage"
TYPES = {
    CLOUD: "sensor_msgs/msg/PointCloud2",
    IMU: "sensor_msgs/msg/Imu",
    TEXT: "std_msgs/msg/String",
    PACKET: "sidestep/msg/Packet",
    TRANSFORMS: "sidestep/msg/Transforms",
}
DEFINITIONS = {PACKET: "uint8[] buf", TRANSFORMS: "geometry_msgs/TransformStamped[] transforms"}
ENCODINGS = {"ros1": Stores.ROS1_NOETIC, "cdr": Stores.ROS2_HUMBLE}
"""These messages have not changed between the releases of either ROS."""
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))


@functools.cache
def _store(encoding: str) -> Typestore:
    store = get_typestore(ENCODINGS[encoding])
    for kind, definition in DEFINITIONS.items():
        store.register(get_types_from_msg(definition, TYPES[kind]))
    return store


def decoded(message: Message) -> Any:
    topic, data = message.topic, message.data
    store = _store(topic.encoding)
    try:
        if topic.encoding == "ros1":
            return store.deserialize_ros1(data, TYPES[topic.kind])
        if data.startswith(ZSTD_MAGIC):  # rosbag2's compression by message
            data = zstandard.ZstdDecompressor().stream_reader(data).read(LARGEST_BYTES + 1)
        return store.deserialize_cdr(data[: within_limit(len(data), "a message")], TYPES[topic.kind])
    except InputError:
        raise
    except Exception as error:  # the decoder's generated code checks nothing
        raise InputError(f"it is not a whole {topic.kind}") from error


def stamp_of(content: Any) -> float:
    return float(content.header.stamp.sec + content.header.stamp.nanosec / 1e9)


def frame_of(content: Any) -> str:
    return str(content.header.frame_id).lstrip("/")


def cloud_fields(cloud: Any) -> Fields:
    order = ">" if cloud.is_bigendian else "<"
    layout = [(f.name, order + FIELD_TYPES[f.datatype], f.offset) for f in cloud.fields if f.datatype in FIELD_TYPES]
    # Drivers leave row_step zero or stale, so it is believed only where the data has room for its padding.
    packed = cloud.width * cloud.point_step
    row = cloud.row_step if packed < cloud.row_step <= len(cloud.data) // max(cloud.height, 1) else packed
    return strided(cloud.data, layout, (cloud.height, cloud.width), (row, cloud.point_step))


def transform_matrix(transform: Any) -> Floats:
    turn, shift, matrix = transform.rotation, transform.translation, np.eye(4)
    matrix[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    matrix[:3, 3] = shift.x, shift.y, shift.z
    return matrix
