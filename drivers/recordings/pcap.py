"""Packet captures (pcap and pcapng) as a stream of datagrams, and an Ouster's datagrams as scans."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ...core.errors import InputError
from ...core.messages import Scan
from ..lidar.ouster import ScanAssembler, Sensor
from ..lidar.ouster_sdk import PcapPacketSource
from .reading import Reading

Datagram = tuple[float, bytes]
"""Arrival time and payload."""
CAPTURE_MAGICS = {bytes.fromhex(magic)[::order] for magic in ("a1b2c3d4", "a1b23c4d", "0a0d0d0a") for order in (1, -1)}


def metadata_beside(capture: Path) -> Path:
    """The JSON file whose name shares most with the capture's, as Ouster's tools save them."""

    def shared(path: Path) -> int:
        return min(len(path.stem), len(capture.stem))

    candidates = [
        path for path in capture.parent.glob("*.json") if path.stem[: shared(path)] == capture.stem[: shared(path)]
    ]
    candidates = [path for path in candidates if not path.stem.endswith("_digest")]
    candidates = [path for path in candidates if path.stem == capture.stem] or candidates
    best = [path for path in candidates if shared(path) == max(map(shared, candidates))]
    if len(best) != 1:
        found = ", ".join(sorted(path.name for path in best)) or "none"
        raise InputError(
            f"cannot tell which Ouster metadata belongs to {capture} (found: {found}): give --metadata."
            " Another maker's packets must go through its ROS driver, into a bag of PointCloud2"
        )
    return best[0]


def read_capture(path: Path, sensor: Sensor, reading: Reading) -> Iterator[Datagram]:
    """The sensor's datagrams, with IP fragments joined. A capture that was cut short is read as far as it goes."""
    # Metadata saved before a reboot has another init id, so ids are overlooked unless they are needed.
    size = path.stat().st_size
    for any_id in True, False:
        try:
            for _, packet in PcapPacketSource(str(path), sensor_info=[sensor.info], soft_id_check=any_id):
                reading.done += len(packet.buf) / size
                yield packet.host_timestamp * 1e-9, packet.buf.tobytes()
            return
        except (RuntimeError, ValueError) as error:
            if not (any_id and "Multiple Sensors" in str(error)):
                raise InputError(f"cannot read {path} as a packet capture: {error}") from error


def assembled(source: object, sensor: Sensor, datagrams: Iterable[Datagram]) -> Iterator[Scan]:
    assembler = ScanAssembler(sensor)
    for arrival, data in datagrams:
        yield from assembler.feed(data, arrival)
    yield from assembler.flush()
    if not assembler.counts["scans"]:
        partial = "it has only part of a sweep" if assembler.counts["scans_incomplete"] else ""
        raise InputError(f"{source} holds no scan: {partial or assembler.objection or 'it has no lidar packets'}")
