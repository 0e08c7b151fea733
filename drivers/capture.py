"""Packet captures (pcap and pcapng) as a stream of datagrams."""

import os
from collections.abc import Iterator
from pathlib import Path

from ouster.sdk._bindings.pcap import IndexedPcapReader

from ..core.errors import InputError
from .ouster import Sensor

Datagram = tuple[float, bytes]
"""Arrival time and payload."""


def metadata_beside(capture: Path) -> Path:
    """The JSON file whose name shares most with the capture's, as Ouster's tools save them."""

    def shared(path: Path) -> int:
        return len(os.path.commonprefix([path.stem, capture.stem]))

    candidates = [path for path in capture.parent.glob("*.json") if shared(path) in (len(path.stem), len(capture.stem))]
    candidates = [path for path in candidates if path.stem == capture.stem] or candidates
    best = [path for path in candidates if shared(path) == max(map(shared, candidates))]
    if len(best) != 1:
        found = ", ".join(sorted(path.name for path in best)) or "none"
        raise InputError(f"cannot tell which metadata belongs to {capture} (found: {found}): give --metadata")
    return best[0]


def read_capture(path: Path, sensor: Sensor) -> Iterator[Datagram]:
    """Every UDP payload, with IP fragments joined. A capture that was cut short is read as far as it goes."""
    try:
        reader = IndexedPcapReader(str(path), [sensor.info])
    except RuntimeError as error:
        raise InputError(f"cannot read {path} as a packet capture: {error}") from error
    while reader.next_packet():
        yield reader.current_info().timestamp, bytes(reader.current_data())  # type: ignore[attr-defined]
