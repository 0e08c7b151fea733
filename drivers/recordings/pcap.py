"""Packet captures (pcap and pcapng) as a stream of datagrams."""

from collections.abc import Iterator
from pathlib import Path

from ouster.sdk.pcap import PcapPacketSource

from ...core.errors import InputError
from ..lidar.ouster import Sensor

Datagram = tuple[float, bytes]
"""Arrival time and payload."""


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
        raise InputError(f"cannot tell which metadata belongs to {capture} (found: {found}): give --metadata")
    return best[0]


def read_capture(path: Path, sensor: Sensor) -> Iterator[Datagram]:
    """The sensor's datagrams, with IP fragments joined. A capture that was cut short is read as far as it goes."""
    # Metadata saved before a reboot has another init id, so ids are overlooked unless they are needed.
    for any_id in True, False:
        try:
            for _, packet in PcapPacketSource(str(path), sensor_info=[sensor.info], soft_id_check=any_id):
                yield packet.host_timestamp * 1e-9, packet.buf.tobytes()
            return
        except (RuntimeError, ValueError) as error:
            if not (any_id and "Multiple Sensors" in str(error)):
                raise InputError(f"cannot read {path} as a packet capture: {error}") from error
