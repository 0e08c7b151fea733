"""JSON that grows with the way or the site is encoded in pieces, since one call would hold the GIL throughout."""

import json

import numpy as np
import pytest
from helpers import legs

from sidestep.core.route import Route
from sidestep.daemon.operator.page import site_view
from sidestep.daemon.recording.mcap_format import Entry, Recording, RecordingWriter, pose_row
from sidestep.routes.network.site import load_site


@pytest.fixture
def encoded_at_once(monkeypatch):
    """The length of each text that came from one call of the encoder."""
    lengths, encode = [], json.JSONEncoder.encode

    def measured(self, value):
        lengths.append(len(text := encode(self, value)))
        return text

    monkeypatch.setattr(json.JSONEncoder, "encode", measured)
    return lengths


def test_a_long_route_is_recorded_whole_but_encoded_in_pieces(tmp_path, encoded_at_once):
    route = Route(np.array(legs((1000, 3))))
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = RecordingWriter(file, {"kind": "repeat", "route": "yard"})
        writer.write(Entry("/route", 1.0, route))
        writer.finish()
    assert max(encoded_at_once) < 50_000
    (entry,) = Recording(tmp_path / "run.mcap").entries("/route")
    assert np.allclose([pose_row(pose) for pose in entry.content["poses"]], route.poses, atol=1e-4)


def test_the_picture_of_a_site_is_encoded_in_pieces(library, encoded_at_once):
    for number in range(8):
        library.store(f"lane{number}", np.array(legs((30, 1))))
    site = load_site(library)
    encoded_at_once.clear()
    picture = site_view.drawn_site(site, least_matched=0.5).answer.body
    assert len(json.loads(picture)["routes"]) == 8 and max(encoded_at_once) < len(picture) / 7
