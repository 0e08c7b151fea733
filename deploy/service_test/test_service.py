"""`make service-test`: one machine's life, from a bare Debian to an upgrade. Each test starts where the last ended."""

import json
import os
import re
import shutil
import tomllib

import pytest

from deploy.service_test.container import CHECKOUT, booted, until

CONFIG, UDEV_RULE = "/etc/sidestep/config.toml", "/etc/udev/rules.d/90-sidestep.rules"
UNIT, ROUTES = "/etc/systemd/system/sidestep.service", "/var/lib/sidestep/routes"
MEMBER = "robin"
STEPS = re.search(r"```sh\n(.*?)```", (CHECKOUT / "docs/first-run.md").read_text(), re.S)[1]
INSTALL = "set -e; umask 077; cd /srv/sidestep\n" + STEPS.replace("YOUR_USER", MEMBER)


@pytest.fixture(scope="module")
def machine():
    if os.geteuid() != 0 or not all(map(shutil.which, ("debootstrap", "systemd-nspawn", "git"))):
        pytest.exit("run it as root, after: apt install debootstrap systemd-container git", 2)
    with booted() as container:
        container.run(f"useradd --create-home {MEMBER}")
        yield container


def unit(machine, name):
    return machine.run(f"systemctl show --value --property={name} sidestep")


def logged(machine, priority="debug"):
    """The journal's entries from the service's latest start."""
    latest = f"_SYSTEMD_INVOCATION_ID={unit(machine, 'InvocationID')}"
    entries = machine.run(f"journalctl --sync; journalctl --quiet --output=json --priority={priority} {latest}")
    return [json.loads(line) for line in entries.splitlines()]


def events(machine, priority="debug"):
    return [json.loads(entry["MESSAGE"])["event"] for entry in logged(machine, priority)]


def as_the_service(machine, command):
    return machine.attempt(f"cd /; runuser -u sidestep -- {command}")


def versions(machine):
    return sorted(path.name for path in machine.file("/opt/sidestep/versions").iterdir())


def users_files(machine):
    return [machine.file(path).read_text() for path in (CONFIG, UDEV_RULE, UNIT)]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_mistake_is_refused_before_anything_changes(machine):
    for command, user, cause in ("install", MEMBER, "as root"), ("install nobdy", "root", "no user 'nobdy'"):
        status, said = machine.attempt(f"/srv/sidestep/deploy/{command}", user)
        assert status == 2 and cause in said and len(said.splitlines()) == 1
    assert not machine.file("/opt/sidestep").exists()


def test_the_manuals_steps_install_it_and_say_what_is_next(machine):
    assert "libGL" not in machine.run("ldconfig --print-cache")
    after = machine.run(INSTALL).partition("Next:")[2]
    assert CONFIG in after and "sidestep check" in after and "systemctl enable --now sidestep" in after
    assert "sidestep" in machine.run("groups", MEMBER).split()


def test_status_says_how_to_start_the_service(machine):
    status, said = machine.attempt("sidestep status", MEMBER)
    assert status == 1 and "/run/sidestep/sidestep.sock" in said and "systemctl start sidestep" in said


def test_check_passes_before_the_first_start(machine):
    machine.file("/srv/scene.json").write_text(json.dumps({"route": [[x, 0, 0] for x in range(10)]}))
    emulate = "sidestep emulate /srv/scene.json --out /srv/robot --beams 32 <> /srv/remote"
    machine.run(f"mkfifo /srv/remote; systemd-run --unit=robot --uid=root sh -c 'exec {emulate}'")
    emulated = machine.file("/srv/robot/config.toml")
    lidar = tomllib.loads(until(lambda: emulated.exists() and emulated.read_text()))["lidar"]
    machine.file(CONFIG).write_text(
        f'[lidar]\nmetadata = "{lidar["metadata"]}"\nport = {lidar["port"]}\nimu_port = {lidar["imu_port"]}\n'
        'receive_buffer = 200000\n[motor]\nport = "/srv/robot/motors"\n'
    )
    machine.run("chgrp dialout /srv/robot/motors && chmod 600 /srv/robot/motors")
    assert "FAIL  serial port" in machine.attempt("sidestep check").output  # root could open it, but the service not
    machine.run("chmod 660 /srv/robot/motors")
    until(lambda: as_the_service(machine, "sidestep check").status == 0, 60)  # a busy host can lose a few scans


def test_the_first_start_compiles_nothing_and_status_follows_it(machine):
    machine.file("/srv/lane.csv").write_text("x,y\n0,0\n2,0\n4,0\n6,0\n")
    machine.run("umask 077; sidestep route import /srv/lane.csv members", MEMBER)
    machine.run("umask 077; sidestep route import /srv/lane.csv roots")
    machine.run(f"mkdir {UNIT}.d; printf '[Service]\\nDeviceAllow=char-pts rw\\n' > {UNIT}.d/emulator.conf")
    machine.run("systemctl daemon-reload; systemctl enable sidestep; systemctl start --no-block sidestep")
    assert "the service is starting" in machine.attempt("sidestep status", MEMBER).output
    machine.run("systemctl start sidestep")
    until(lambda: "ready" in events(machine))
    assert "compiling" not in events(machine) and unit(machine, "NRestarts") == "0"


def test_the_service_can_use_what_others_have_stored(machine):
    until(lambda: machine.attempt("sidestep teach yard", MEMBER).status == 0, 60)
    machine.run("sleep 1; echo drive > /srv/remote")
    until(lambda: (json.loads(machine.run("sidestep status --json"))["progress_m"] or 0) > 4, 60)
    machine.run("sidestep finish", MEMBER)
    machine.run("umask 077; sidestep place add gate --route yard --at 0", MEMBER)
    assert "gate" in as_the_service(machine, "sidestep place list").output
    assert as_the_service(machine, f"find {ROUTES} ! -readable -o ! -writable") == (0, "")
    machine.run("sidestep route remove roots", MEMBER)
    assert "compiling" not in events(machine)


def test_the_journal_gives_faults_a_priority(machine):
    machine.run("systemctl stop robot")
    until(lambda: any("lidar-silent" in entry["MESSAGE"] for entry in logged(machine, "warning")), 60)
    assert "ready" not in events(machine, "warning")
    assert {entry["SYSLOG_IDENTIFIER"] for entry in logged(machine)} == {"sidestep"}


def test_the_sandbox_is_on_and_the_watchdog_ends_a_hang(machine):
    hung = unit(machine, "MainPID")
    assert re.search(r"NoNewPrivs:\s1.*Seccomp:\s2", machine.run(f"cat /proc/{hung}/status"), re.S)
    machine.run("systemctl kill --signal=STOP sidestep")
    until(lambda: unit(machine, "MainPID") not in (hung, "0") and unit(machine, "ActiveState") == "active")


def test_a_second_install_keeps_what_the_user_wrote(machine):
    edit(machine.file(UDEV_RULE), "XXXX", "20d2")
    edit(machine.file(UNIT), "RestartSec=2", "RestartSec=3")
    before = users_files(machine), versions(machine), unit(machine, "MainPID")
    said = machine.run(INSTALL)
    assert (users_files(machine), versions(machine), unit(machine, "MainPID")) == before
    assert "The service is running it" in said and '"compiling"' not in said


def test_an_upgrade_that_could_not_start_changes_nothing(machine):
    before, source = versions(machine), machine.file("/srv/sidestep/daemon/launch.py")
    edit(source, "import asyncio", "import a_missing_module")
    status, said = machine.attempt(INSTALL)
    edit(source, "import a_missing_module", "import asyncio")
    assert status == 1 and "a_missing_module" in said and versions(machine) == before
    machine.run("sidestep status", MEMBER)


def test_an_upgrade_compiles_at_once_and_takes_over_at_the_next_start(machine):
    edit(machine.file("/srv/sidestep/pyproject.toml"), 'version = "', 'version = "9')
    edit(machine.file("/srv/sidestep/perception/tracking/matching.py"), "\nimport ", "\n# newer\nimport ")
    edit(machine.file("/srv/sidestep/deploy/sidestep.service"), "[Install]", "# newer\n[Install]")
    before = users_files(machine), unit(machine, "MainPID")
    said = machine.run(INSTALL)
    assert (users_files(machine), unit(machine, "MainPID")) == before
    assert '"compiling"' in said and "systemctl restart sidestep" in said and f"Merge {UNIT}.new" in said
    assert len(list(machine.file("/var/cache/sidestep").glob("tracking-matching-*"))) == 1

    machine.run("systemctl restart sidestep")
    until(lambda: "ready" in events(machine))
    assert "compiling" not in events(machine)
    assert "/versions/9" in machine.run(f"cat /proc/{unit(machine, 'MainPID')}/cmdline")
    assert "gate" in machine.run("sidestep place list", MEMBER)
    machine.run(INSTALL)
    assert [name[0] for name in versions(machine)] == ["9"]


def test_a_bad_configuration_is_reported_once_as_an_error(machine):
    edit(machine.file(CONFIG), "[motor]", "[motor")
    assert machine.attempt("systemctl restart sidestep").status != 0
    assert ["not valid TOML" in entry["MESSAGE"] for entry in logged(machine, "err")] == [True]
    assert unit(machine, "ActiveState") == "failed"
