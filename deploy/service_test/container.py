"""A minimal Debian, booted under its own systemd, with no network but its loopback."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

CHECKOUT = Path(__file__).parents[2]
WORK = CHECKOUT / "build/service-test"
RELEASE, ITS_PYTHON = "bookworm", "3.11"
PACKAGES = "systemd,dbus,python3-venv"
"""All that is added to Debian's minimal base. There is no compiler and no graphics library."""
LONGEST_COMMAND_S = 1800

Result = TypeVar("Result")


class Ran(NamedTuple):
    status: int
    output: str


class Container(NamedTuple):
    root: Path
    init: int
    """The process id of its systemd."""

    def file(self, path: str) -> Path:
        return self.root / path.lstrip("/")

    def attempt(self, command: str, user: str = "root") -> Ran:
        enter = ["nsenter", f"--target={self.init}", "--all", "--root", "--wd", "runuser", "--login", user, "--command"]
        done = subprocess.run(
            [*enter, command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=LONGEST_COMMAND_S,
        )
        print(f"{user}$ {command}\n{done.stdout}")
        return Ran(done.returncode, done.stdout.strip())

    def run(self, command: str, user: str = "root") -> str:
        """What it printed. It must succeed."""
        ran = self.attempt(command, user)
        assert ran.status == 0, f"{command}: {ran.output}"
        return ran.output


def until(condition: Callable[[], Result | None], patience_s: float = 300) -> Result:
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return result


@contextlib.contextmanager
def booted() -> Iterator[Container]:
    """A fresh machine, with this checkout in /srv/sidestep and the wheels that it needs at pip's disposal."""
    root = WORK / "root"
    shutil.rmtree(root, ignore_errors=True)
    subprocess.run(["cp", "--archive", _debian(), root], check=True)
    _copy_checkout(root / "srv/sidestep")
    (root / "etc/pip.conf").write_text("[global]\nno-index = yes\nfind-links = /srv/wheels\n")
    isolated = ["--private-network", "--register=no", "--keep-unit", "--link-journal=no", "--console=passive"]
    machine = ["--machine=sidestep-service-test", f"--directory={root}", f"--bind-ro={_wheels()}:/srv/wheels"]
    with subprocess.Popen(["systemd-nspawn", "--quiet", "--boot", *isolated, *machine]) as nspawn:
        try:
            container = Container(root, until(lambda: _init_of(nspawn), 60))
            until(lambda: container.attempt("systemctl is-active multi-user.target").status == 0)
            yield container
        finally:
            nspawn.terminate()  # which powers it off


def _init_of(nspawn: subprocess.Popen[bytes]) -> int | None:
    assert nspawn.poll() is None, "the container did not boot"
    for child in Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split():
        with contextlib.suppress(OSError):
            if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                return int(child)
    return None


def _debian() -> Path:
    base, draft = WORK / RELEASE, WORK / "draft"
    if not base.exists():
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        mirror = os.environ.get("MIRROR", "").split()
        subprocess.run(
            ["debootstrap", "--variant=minbase", f"--include={PACKAGES}", RELEASE, draft, *mirror], check=True
        )
        draft.rename(base)
    return base


def _wheels() -> Path:
    settings = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = [*settings["build-system"]["requires"], *settings["project"]["dependencies"]]
    download = [sys.executable, "-m", "pip", "download", "--quiet", f"--constraint={CHECKOUT / 'constraints.txt'}"]
    suited = [f"--python-version={ITS_PYTHON}", "--only-binary=:all:"]
    subprocess.run([*download, *suited, f"--dest={WORK / 'wheels'}", *wanted], check=True)
    return WORK / "wheels"


def _copy_checkout(target: Path) -> None:
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, target / name)
