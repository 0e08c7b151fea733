"""The real daemon on the emulator: two teaches, places, a `go` across their junction, and a restart."""

import contextlib
import json
import math
import urllib.request
from itertools import takewhile

import numpy as np
import pytest
from helpers import legs, sidestep, sidestep_json, until

from sidestep.client.connection import following
from sidestep.core.errors import InputError
from sidestep.daemon.recording.mcap_format import Recording
from sidestep.sim.rig import Rig

TOKEN = "only-for-this-test-0123"
SPUR = np.array(legs((4, 0.4))) + np.array([3, 0, 0])
SCENE = {"routes": {"main": legs((4, 0)), "spur": SPUR.tolist()}, "places": {"a": (0, 0)}, "visit": ["a"], "speed": 2}


def with_token(config):
    config.write_text(config.read_text().replace('token = ""', f'token = "{TOKEN}"'))


def set_down(rig, line):
    rig.tell(line)
    scans = rig.status()["lidar"]["scans"]
    until(lambda: rig.status()["lidar"]["scans"] > scans + 1)


def is_located_at_the_start(rig):
    """It has to be told, since no real robot gets there between two scans."""
    with contextlib.suppress(InputError):
        return rig.ask("locate", route="main", at=0.0, way="forward")


def from_the_page(rig, **request):
    post = urllib.request.Request(rig.status()["page"] + "command", json.dumps(request).encode())
    post.add_header("Authorization", f"Bearer {TOKEN}")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(post) as reply:
        return json.load(reply)


def test_two_teaches_a_place_a_go_across_the_junction_and_a_restart(tmp_path):
    (tmp_path / "scene.json").write_text(json.dumps(SCENE))
    config = "--config", tmp_path / "config.toml"
    with Rig(tmp_path / "scene.json", tmp_path, beams=32) as rig:
        rig.start_daemon(with_token)
        for name in "main", "spur":
            set_down(rig, f"route {name}")
            from_the_page(rig, command="teach", name=name)
            rig.tell("drive")
            rig.ask("finish")
        assert sidestep_json("place", "add", "shed", *config)["route"] == "spur"
        with pytest.raises(InputError, match="there is no place 'barn'; the site has: shed"):
            rig.ask("go", name="barn")

        set_down(rig, "reset")
        until(lambda: is_located_at_the_start(rig))
        with following(rig.config.daemon.socket_path) as (_, events):
            assert rig.ask("go", name="shed")["next_place"] == "shed"
            status = until(lambda: (status := rig.status())["remaining_m"] and status)
            assert status["remaining_m"] == pytest.approx(7, abs=0.5) and 3 < status["remaining_s"] < 6
            until(lambda: rig.status()["outcome"] == "arrived")
            told = list(takewhile(lambda event: event["event"] != "ended", events))
        assert [event["place"] for event in told if event["event"] == "arrived"] == ["shed"]
        assert math.dist(rig.truth(400)[-1, 1:3], SPUR[-1, :2]) < 0.15

        rig.daemon.terminate()
        rig.daemon.wait()
        rig.start_daemon()
        sidestep_json("place", "add", "near", "--route", "spur", "--at", "-1", *config)
        done = sidestep("go", "near", "--wait", *config)
        assert done.returncode == 0 and "arrived   place near" in done.stdout, done
        assert math.dist(rig.truth(400)[-1, 1:3], SPUR[-1, :2]) == pytest.approx(1, abs=0.15)
    recordings = list(tmp_path.glob("recordings/*.mcap"))
    assert len(recordings) == 4 and all(TOKEN not in json.dumps(Recording(path).run) for path in recordings)
    assert TOKEN not in (tmp_path / "daemon.log").read_text()
