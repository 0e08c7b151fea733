"""A site is shared by the daemon, its operators and root. What any of them creates must serve the others too.

So a new file or folder takes its access from the folder that it is in, whatever the creator's umask.
"""

import contextlib
import os
import stat
from pathlib import Path


def make_folder(path: Path, *, parents: bool = False, exist_ok: bool = False) -> None:
    if parents and not path.parent.exists():
        make_folder(path.parent, parents=True, exist_ok=True)
    if exist_ok and path.is_dir():
        return
    path.mkdir(exist_ok=exist_ok)
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        share(descriptor, path.parent)
    finally:
        os.close(descriptor)


def share(descriptor: int, folder: Path) -> None:
    """For something just created in `folder`. It changes only what differs, as the service's sandbox forbids more."""
    parent, new = folder.stat(), os.fstat(descriptor)
    owner = parent.st_uid if os.geteuid() == 0 else new.st_uid
    group = parent.st_gid if os.geteuid() == 0 or is_shared(folder) else new.st_gid
    needed = stat.S_IRWXG if stat.S_ISDIR(new.st_mode) else stat.S_IRGRP | stat.S_IWGRP
    with contextlib.suppress(OSError):  # a file system with no owners, or a group that this user is not in
        if (owner, group) != (new.st_uid, new.st_gid):
            os.fchown(descriptor, owner, group)
        if is_shared(folder) and new.st_mode & needed != needed:
            os.fchmod(descriptor, stat.S_IMODE(new.st_mode) | needed)


def is_shared(folder: Path) -> bool:
    """Its group may write in it, but not everyone, as they may in /tmp."""
    return folder.stat().st_mode & (stat.S_IWGRP | stat.S_IWOTH) == stat.S_IWGRP
