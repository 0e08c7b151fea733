"""Install or upgrade the Sidestep service. It keeps your configuration and your site, and never restarts the daemon."""

import argparse
import contextlib
import fcntl
import os
import pwd
import shutil
import signal
import sys
from pathlib import Path

from .building import build, version_name
from .files import install_template, install_unless_edited, share_site
from .steps import InstallError, answer, run, say
from .versions import BUILT, Versions, runs_from

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"
SERVICE = "sidestep"
CONFIG, STATE, CACHE = Path("/etc/sidestep/config.toml"), Path("/var/lib/sidestep"), Path("/var/cache/sidestep")
UDEV_RULE, SYSCTL = Path("/etc/udev/rules.d/90-sidestep.rules"), Path("/etc/sysctl.d/90-sidestep.conf")
UNIT, SYSUSERS = Path("/etc/systemd/system/sidestep.service"), Path("/etc/sysusers.d/sidestep.conf")
COMMAND = Path("/usr/local/bin/sidestep")
HIDDEN_FROM_THE_SERVICE = "/home", "/root", "/run/user", "/tmp", "/var/tmp"


def main() -> None:
    parser = argparse.ArgumentParser("deploy/install", description=__doc__)
    parser.add_argument("operators", nargs="*", metavar="USER", help="who may command the robot and edit the site")
    operators = parser.parse_args().operators
    for number in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(number, signal.default_int_handler)
    try:
        _refuse_early(operators)
    except InstallError as error:
        parser.exit(2, f"install: {error}\n")
    try:
        install(Versions(), operators)
    except (InstallError, OSError, KeyboardInterrupt) as error:
        parser.exit(1, f"install: {str(error) or 'interrupted'}. It is safe to run again.\n")


def install(versions: Versions, operators: list[str]) -> None:
    os.umask(0o022)
    _lock(versions.home)
    _give_way()
    user = _make_user_and_folders()
    install_template(CHECKOUT / "config.toml", CONFIG)
    install_template(DEPLOY / UDEV_RULE.name, UDEV_RULE)
    name = version_name(CHECKOUT)
    try:
        if not (versions.folder(name) / BUILT).exists():
            say(f"Installing the packages of Sidestep {name} ...")
            build(CHECKOUT, versions.folder(name), versions.current())
        say("Checking the configuration and compiling the kernels, which can take some minutes ...")
        _prepare(versions.folder(name), user)
        os.sync()
    except BaseException:
        versions.discard(name)
        if versions.current():
            say("The version that was installed is as it was.")
        raise
    install_unless_edited(DEPLOY / UNIT.name, UNIT)
    versions.switch_to(name)
    _link_command(versions.home / "bin/sidestep")
    install_unless_edited(DEPLOY / SYSCTL.name, SYSCTL)
    _tell_the_system()
    share_site(STATE / "routes", user.pw_gid)
    for operator in operators:
        run(f"{operator} could not be added to the group", ["usermod", "--append", "--groups", SERVICE, operator])
    versions.prune()
    say(f"\nSidestep {name} is installed. {_next_steps(versions.folder(name), operators)}")


def _refuse_early(operators: list[str]) -> None:
    if os.geteuid() != 0:
        raise InstallError("run it as root, with sudo")
    os.environ["PATH"] = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"  # `su` without a dash leaves them out
    if not shutil.which("systemd-sysusers"):
        raise InstallError("the service needs systemd. Without it, `pip install .` gives the command alone")
    python = Path(sys.executable).resolve()
    if any(python.is_relative_to(folder) for folder in HIDDEN_FROM_THE_SERVICE):
        raise InstallError(f"the service's sandbox hides {python}: set PYTHON to another, such as /usr/bin/python3")
    for operator in operators:
        try:
            pwd.getpwnam(operator)
        except KeyError:
            raise InstallError(f"there is no user {operator!r}: give your own login name") from None


def _lock(home: Path) -> None:
    home.mkdir(parents=True, exist_ok=True)
    lock = os.open(home / ".lock", os.O_CREAT | os.O_RDWR, 0o600)
    os.set_inheritable(lock, True)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InstallError("another install is under way") from None


def _give_way() -> None:
    """A daemon may be driving, so this process and its children are last for the CPU, the disk and memory."""
    os.nice(19)
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _make_user_and_folders() -> pwd.struct_passwd:
    """systemd would make the folders at the first start, but the kernels and imported routes come before that."""
    install_unless_edited(DEPLOY / "sidestep.sysusers", SYSUSERS)
    run("the service's user could not be made", ["systemd-sysusers", SYSUSERS])
    user = pwd.getpwnam(SERVICE)
    for folder, mode in (STATE, 0o2770), (CACHE, 0o755):
        folder.mkdir(exist_ok=True)
        if folder.stat().st_uid != user.pw_uid:
            os.chown(folder, user.pw_uid, user.pw_gid)
            folder.chmod(mode)
    return user


def _prepare(environment: Path, user: pwd.struct_passwd) -> None:
    passed_on = {key: os.environ[key] for key in ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH") if key in os.environ}
    run(
        "this version could not start, for the reason above",
        [environment / "bin/python", "-m", "sidestep.daemon.prepare", CONFIG],
        env=passed_on | {"CACHE_DIRECTORY": str(CACHE), "OPENBLAS_NUM_THREADS": "1"},
        cwd="/",
        user=user.pw_uid,
        group=user.pw_gid,
        extra_groups=os.getgrouplist(SERVICE, user.pw_gid),
    )


def _link_command(launcher: Path) -> None:
    if not os.path.lexists(COMMAND):
        COMMAND.parent.mkdir(parents=True, exist_ok=True)
        COMMAND.symlink_to(launcher)
    elif COMMAND.resolve() != launcher.resolve():
        say(f"{COMMAND} is from another install, and is kept. The service's command is {launcher}.")


def _tell_the_system() -> None:
    """udev needs no telling: it notices a changed rule, and applies it when the controller is plugged in."""
    booted = Path("/run/systemd/system").is_dir() and answer("systemd-detect-virt", "--chroot") is None
    if booted:
        run("systemd did not reload its units", ["systemctl", "daemon-reload"])
    if not booted or answer("systemd-detect-virt", "--container") is not None:
        say(f"This is a container or an image, so {SYSCTL} and the udev rule are not applied: the host needs them.")
    elif answer("sysctl", "--load", SYSCTL) is None:
        say(f"{SYSCTL} could not be applied now. It will be at the next boot.")


def _next_steps(environment: Path, operators: list[str]) -> str:
    process = answer("systemctl", "show", "--value", "--property=MainPID", SERVICE)
    again = f"\n{', '.join(operators)} must log in again, if new to the group {SERVICE}." * bool(operators)
    if process not in (None, "", "0"):
        if runs_from(Path(f"/proc/{process}"), environment):
            return f"The service is running it.{again}"
        restart = "Once the robot is idle: sudo systemctl restart sidestep"
        return f"The service still runs the previous version.{again}\n{restart}"
    steps = [
        (f"Describe your robot in {CONFIG}", CONFIG.read_bytes() == (CHECKOUT / "config.toml").read_bytes()),
        (
            f"For a USB motor controller, put its ids in {UDEV_RULE} and plug it in again",
            UDEV_RULE.exists() and b"XXXX" in UDEV_RULE.read_bytes(),
        ),
        ("sudo sidestep check", True),
        ("sudo systemctl enable --now sidestep", True),
    ]
    due = [step for step, is_due in steps if is_due]
    return "Next:" + "".join(f"\n  {number}. {step}" for number, step in enumerate(due, 1)) + again
