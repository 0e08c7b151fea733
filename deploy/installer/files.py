"""The files that an install puts in /etc, and the permissions of the site. What a user has written is never lost."""

import contextlib
import hashlib
import os
import stat
from pathlib import Path

from .steps import say, write_whole

SEAL = "# An upgrade replaces this file unless it has been edited. Its digest as installed: "
UNSEALED_RELEASES = {
    "8682216e23cff3b6",  # sidestep.service
    "8ca1eb08e030709c",  # sidestep.service
    "5d4f731cfa867ce9",  # sidestep.sysusers
    "99ae800bdf5bdddc",  # 90-sidestep.conf
}
"""The digests of the files that earlier releases had their users copy."""


def install_template(source: Path, target: Path) -> None:
    """For a file that the user is meant to fill in."""
    if not os.path.lexists(target):
        write_whole(target, source.read_text(encoding="utf-8"))


def install_unless_edited(source: Path, target: Path) -> None:
    """A file that has been edited stays. If there is a newer one, that is put beside it."""
    text, offer = source.read_text(encoding="utf-8"), target.with_name(f"{target.name}.new")
    seal = f"{SEAL}{_digest(text)}\n"
    found = target.read_text(encoding="utf-8", errors="replace") if target.exists() else None
    if not target.is_symlink() and (found is None or _is_as_installed(found)):
        if found != text + seal:
            write_whole(target, text + seal)
        offer.unlink(missing_ok=True)
    elif found != text and seal not in (found or ""):
        write_whole(offer, text + seal)
        say(f"{target} has been edited, and is kept. Merge {offer} into it.")


def share_site(routes: Path, group: int) -> None:
    """Give the group whatever it lacks in the routes folder. All else is left untouched, as a daemon may be reading."""
    if not routes.is_dir():
        return
    for _, _, files, folder in os.fwalk(routes.resolve()):
        _share(folder, group, stat.S_IRWXG | stat.S_ISGID)
        for name in files:
            with contextlib.suppress(OSError):  # a link, which could lead anywhere, or a file that has just gone
                file = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder)
                try:
                    _share(file, group, stat.S_IRGRP | stat.S_IWGRP)
                finally:
                    os.close(file)


def _share(descriptor: int, group: int, needed: int) -> None:
    found = os.fstat(descriptor)
    with contextlib.suppress(PermissionError):  # a file system with no owners
        if found.st_gid != group:
            os.fchown(descriptor, -1, group)
        if found.st_mode & needed != needed:
            os.fchmod(descriptor, stat.S_IMODE(found.st_mode) | needed)


def _is_as_installed(found: str) -> bool:
    text, _, digest = found.partition(SEAL)
    return digest.strip() == _digest(text) or _digest(found) in UNSEALED_RELEASES


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
