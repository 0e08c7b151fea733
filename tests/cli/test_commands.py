"""The commands that need no robot, and the files that people give them."""

import json

import numpy as np
import pytest
from helpers import box, legs, sidestep, sidestep_json

from sidestep.cli.operate import go, patrol
from sidestep.core.errors import InputError
from sidestep.daemon.config import load_config
from sidestep.sim.world.scene import load_scene

SCENE = {"route": legs((16, 0)), "obstacles": [{"circle": [8, 0.6, 0.4]}]}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"]


def saved(tmp_path, content, name="scene.json", encoding="utf-8"):
    text = content if isinstance(content, str) else json.dumps(content, indent=1)
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_scenes_and_configs_read_the_same_however_saved(tmp_path, encoding):
    assert load_scene(saved(tmp_path, SCENE, encoding=encoding)) == load_scene(saved(tmp_path, SCENE))
    config = load_config(saved(tmp_path, '[drive]\nspeed = 0.7\n[daemon]\nroutes = "wäg"\n', "c.toml", encoding))
    assert config.drive.speed == 0.7 and config.daemon.routes_path == tmp_path / "wäg"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[robot]\nlenght = 3", "'robot.lenght'.*'robot.length'"),
        ("[Robot]\nlength = 3", "'Robot'.*'robot'"),
        ("[robot]\nmargin = 3", "'robot.margin'.*'drive.margin'"),
        ("[drive]\nspeed = 1,2", "line 2"),
        ("[drive]\nspeed = nan", "drive.speed"),
        ("[drive]\nspeed = true", "drive.speed"),
        ("[drive]\nspeed = 3", "exceeds robot.max_speed"),
        ("[control]\nsolver = 'ipopt'", "control.solver.*'sqp'"),
        ("# caf\xe9", "line 1.*UTF-8"),
    ],
)
def test_a_wrong_config_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_config(saved(tmp_path, text, "c.toml", "latin-1"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SCENE | {"coridor": 2}, "'coridor'.*'corridor'"),
        (SCENE | {"obstacles": [{"circle": [1, 1, -1]}]}, r"obstacles\[0\].*positive radius"),
        (SCENE | {"obstacles": [{"height": 1}]}, "either"),
        ({"route": [[0, 0, 0]]}, "at least two"),
        ({"route": "absent.csv"}, "cannot read"),
        ('{"route": [], "route": []}', "given twice"),
        ("[]", "dictionary"),
        ("{", "not valid JSON"),
    ],
)
def test_a_wrong_scene_names_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load_scene(saved(tmp_path, content))


@pytest.mark.parametrize(
    "arguments",
    [
        ("plan", "absent.json"),
        ("demo", "--fault", "gremlins@3"),
        ("run",),
        ("run", "--dry-run", "absent.pcap"),
        ("report", "absent"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments):
    done = sidestep(*arguments)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and not done.stdout


def test_plan_prints_a_path_and_draws_it(tmp_path):
    result = sidestep_json("plan", saved(tmp_path, SCENE), "--batches", 2, "--plot", tmp_path / "plan.png")
    assert result["found"] and result["first_ms"] <= result["total_ms"]
    assert np.array(result["path"])[:, 1].min() == pytest.approx(0.6 - 0.4 - 0.3 - 0.78, abs=0.02)
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_no_path_is_status_3(tmp_path):
    done = sidestep("plan", saved(tmp_path, SCENE | {"obstacles": [box(9, -6, 10, 6)]}), "--json")
    assert done.returncode == 3 and json.loads(done.stdout)["blocked_at"]["x"] == pytest.approx(7.9, abs=0.2)


def test_check_names_what_is_missing_with_a_remedy(tmp_path):
    done = sidestep(
        "check", "--json", "--config", saved(tmp_path, '[daemon]\nsocket = "s"\n[motor]\nport = "/absent"', "c.toml")
    )
    failed = {each["name"]: each["remedy"] for each in json.loads(done.stdout)["checks"] if not each["ok"]}
    assert done.returncode == 1 and failed.keys() >= {"sensor", "serial port", "controller"} and all(failed.values())


@pytest.mark.parametrize(
    ("command", "older", "newer"), [(go, "--wait", "--follow"), (patrol, "--wait 5", "--dwell 5")], ids=["go", "patrol"]
)
def test_wait_still_works_but_is_not_advertised(command, older, newer):
    before, now = (command.make_context("", ["gate", *option.split()]) for option in (older, newer))
    assert before.params == now.params != command.make_context("", ["gate"]).params
    assert newer.split()[0] in now.get_help() and "--wait" not in now.get_help()
