"""Scans from a bag: the choice of topics, then point clouds or an Ouster's packets."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from ....core.errors import InputError
from ....core.messages import PointScan, Scan
from ...lidar.imu import SweepImu
from ...lidar.ouster import Sensor
from ...lidar.points import USUAL_RATE_HZ, Sweep, sweep_of
from ..pcap import Datagram, assembled, metadata_beside
from ..reading import Choices, Reading
from .bag import Bag
from .clouds import LIVOX, RECORD_CLOUDS, StampedPoints, reader_for
from .container import Message
from .frames import Frames
from .imu import imu_readings
from .messages import CLOUD, ENCODINGS, IMU, PACKET, TEXT, VELODYNE, decoded

NO_IMU = "none"
CLOCK_JUMP_S = 1.0
RAW_PACKETS = re.compile(r"packet|udpframe|(?<!laser)scan(unified)?$", re.IGNORECASE)
"""How makers name such messages: RslidarPacket, UdpFrame, PandarScan."""


def bag_scans(bag: Bag, choices: Choices, reading: Reading) -> Iterator[Scan | PointScan]:
    clouds, native = _named(bag, CLOUD), _named(bag, LIVOX) + _named(bag, VELODYNE)
    packets = [name for name in _named(bag, PACKET) if "imu" not in name.rpartition("/")[2]]
    # Packets are an alternative to clouds only if something says how to decode them.
    decodable = [name for name in packets if choices.metadata or _sibling(bag, name, "metadata", TEXT)]
    usual = decodable if choices.metadata and decodable else clouds + decodable or native or packets
    if not usual or choices.topic:
        _refuse_other_packets(bag, choices.topic)
    topic = _chosen(bag, clouds + native + packets if choices.topic else usual, choices.topic, "LiDAR", "--topic")
    if topic is None:
        held = ", ".join(f"{name} ({each.kind})" for name, each in list(bag.topics.items())[:20]) or "nothing"
        wanted = "no PointCloud2, no Livox CustomMsg and no Ouster or Velodyne packets"
        raise InputError(reading.damage or f"{bag.path} has {wanted}; it has {held}")
    if topic in packets:
        sensor = _sensor(bag, topic, choices, reading)
        return assembled(bag.path, sensor, _datagrams(bag, topic, sensor, choices, reading))
    imu = None
    if choices.imu_topic != NO_IMU:
        imu = _chosen(bag, _named(bag, IMU), choices.imu_topic, "IMU", f"--imu-topic (or --imu-topic {NO_IMU})")
    return _point_scans(bag, topic, imu, choices.imu_topic is not None, reading)


def _refuse_other_packets(bag: Bag, wanted: str | None) -> None:
    for name, (_, kind, _) in bag.topics.items():
        unknown = RAW_PACKETS.search(kind) and kind not in (PACKET, VELODYNE)
        if unknown and (wanted is None or name.lstrip("/") == wanted.lstrip("/")):
            raise InputError(
                f"{bag.path} has raw packets on {name} ({kind}), and only Ouster's and Velodyne's are decoded:"
                f" {RECORD_CLOUDS}"
            )


def _named(bag: Bag, kind: str) -> list[str]:
    return sorted(name for name, topic in bag.topics.items() if topic.kind == kind and topic.encoding in ENCODINGS)


def _sibling(bag: Bag, topic: str, leaf: str, kind: str) -> list[str]:
    namespace, slash, _ = topic.rpartition("/")
    return [name for name in _named(bag, kind) if name == namespace + slash + leaf]


def _chosen(bag: Bag, names: list[str], wanted: str | None, what: str, option: str) -> str | None:
    if wanted is not None:
        if matching := [name for name in names if name.lstrip("/") == wanted.lstrip("/")]:
            return matching[0]
        raise InputError(f"{bag.path} has no {what} topic {wanted}; it has {', '.join(names) or 'none'}")
    if len(names) > 1:
        names = [name for name in names if next(bag.messages(name), None)] or names[:1]
    if len(names) > 1:
        raise InputError(f"{bag.path} has several {what} topics ({', '.join(names)}): choose one with {option}")
    return names[0] if names else None


def _contents(bag: Bag, names: list[str], reading: Reading) -> Iterator[tuple[Message, Any]]:
    for message in bag.messages(*names) if names else ():
        try:
            content = decoded(message)
        except InputError as error:
            reading.skip(f"{bag.path}: a message on {message.topic.name}: {error}")
        else:
            yield message, content


def _sensor(bag: Bag, topic: str, choices: Choices, reading: Reading) -> Sensor:
    if choices.metadata:
        return Sensor.from_file(choices.metadata)
    for message, text in _contents(bag, _sibling(bag, topic, "metadata", TEXT), reading):
        return Sensor(text.data, f"{message.topic.name} in {bag.path}")
    return Sensor.from_file(metadata_beside(bag.path))


def _datagrams(bag: Bag, topic: str, sensor: Sensor, choices: Choices, reading: Reading) -> Iterator[Datagram]:
    imu = [] if choices.imu_topic == NO_IMU else _sibling(bag, topic, "imu_packets", PACKET)
    if choices.imu_topic not in (None, NO_IMU, *imu):
        raise InputError(f"the packets on {topic} go with the sensor's own IMU packets, not with {choices.imu_topic}")
    sizes = sensor.format.lidar_packet_size, sensor.format.imu_packet_size
    for message, packet in _contents(bag, [topic, *imu], reading):
        reading.done, data = message.done, packet.buf.tobytes()
        yield message.time, data[:-1] if len(data) - 1 in sizes else data  # older drivers send a spare byte


def _sweeps(bag: Bag, topic: str, reading: Reading) -> Iterator[tuple[Message, StampedPoints, Sweep]]:
    read = reader_for(bag.topics[topic].kind)
    for message in bag.messages(topic):
        reading.done = message.done
        try:
            cloud = read(message)
            sweep = sweep_of(cloud.fields)
        except InputError as error:
            reading.skip(f"{bag.path}: a message on {topic}: {error}")
        else:
            yield message, cloud, sweep


def _point_scans(bag: Bag, topic: str, imu_topic: str | None, imu_named: bool, reading: Reading) -> Iterator[PointScan]:
    sweeps = _sweeps(bag, topic, reading)
    if (first := next(sweeps, None)) is None:
        raise InputError(reading.damage or f"{bag.path} has no message on {topic}")
    frames, clock, cloud_frame = Frames(bag, topic), _Clock(), first[1].frame
    frame = frames.sensor_frame(cloud_frame, reading)
    into_frame = None if frame == cloud_frame else frames.between(cloud_frame, frame)
    imu = SweepImu(imu_readings(bag, imu_topic, frames, frame, imu_named, reading) if imu_topic else ())
    for message, cloud, sweep in chain([first], sweeps):
        sweep = sweep if into_frame is None else sweep.moved(into_frame)
        stamp = sweep.stamp(cloud.stamp) if cloud.stamp else message.time - sweep.half
        if (steady := clock.steady(stamp, message.time)) is None:
            reading.warn(f"{topic} has clouds that are out of order, which are passed over")
        else:
            yield sweep.scan(steady, *imu.during(stamp, sweep.half, message.time))


class _Clock:
    """Follows the sensor's stamps, and bridges by the recorder's clock where they stand still or jump."""

    def __init__(self) -> None:
        self._stamp = self._recorded = math.nan
        self._offset = 0.0

    def steady(self, stamp: float, recorded: float) -> float | None:
        """None for a scan that is a little older than the last."""
        step, elapsed = stamp - self._stamp, recorded - self._recorded
        if -CLOCK_JUMP_S < step < 0:
            return None
        if step <= 0 or step > elapsed + CLOCK_JUMP_S:
            self._offset += (elapsed if elapsed > 0 else 1 / USUAL_RATE_HZ) - step
        self._stamp, self._recorded = stamp, recorded
        return stamp + self._offset
