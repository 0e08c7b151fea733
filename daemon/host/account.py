"""Acting as the service's user."""

import os
import pwd
import sys
from pathlib import Path

from ...core.folders import SERVICE, SYSTEM_CACHE, SYSTEM_INSTALL, SYSTEM_STATE


def become_the_service(socket: Path) -> None:
    """Root takes the service's user and groups for good, and that user takes its folders. Others stay as they are.

    Call it before any kernel is imported.
    """
    if os.path.exists(socket) and socket.stat().st_uid == 0:  # root is running a daemon by hand, and must reach it
        return
    # Another install's own files may be where the service's user cannot read them.
    if os.geteuid() == 0 and Path(sys.prefix).is_relative_to(SYSTEM_INSTALL.resolve()) and (user := _account()):
        os.initgroups(SERVICE, user.pw_gid)
        os.setgid(user.pw_gid)
        os.setuid(user.pw_uid)
    if is_the_service():
        os.environ.update(CACHE_DIRECTORY=str(SYSTEM_CACHE), STATE_DIRECTORY=str(SYSTEM_STATE))


def is_the_service() -> bool:
    user = _account()
    return user is not None and user.pw_uid == os.geteuid()


def _account() -> pwd.struct_passwd | None:
    try:
        return pwd.getpwnam(SERVICE)
    except KeyError:
        return None
