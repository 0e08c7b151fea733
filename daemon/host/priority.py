"""The threads' claim on the CPU. They share the GIL, so one that is kept waiting while it holds it stalls the loop."""

import contextlib
import os
import sys
from enum import IntEnum

LOOP_PRIORITY = 13
"""Real time, but well under the 50 of the kernel's interrupt threads. The unit's LimitRTPRIO must allow it."""
LOOP_NICENESS = -10


class Rank(IntEnum):
    """Steps below the loop."""

    CONTROL = 1
    PERCEPTION = 2
    BACKGROUND = 3


def claim_priority(below_loop: int = 0) -> None:
    """The most that this user is allowed, for the calling thread and the threads that it goes on to start."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, min(os.getpriority(os.PRIO_PROCESS, 0), LOOP_NICENESS))
    if sys.platform == "linux" and not is_real_time():
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(LOOP_PRIORITY - below_loop))


def is_real_time() -> bool:
    return sys.platform == "linux" and os.sched_getscheduler(0) in (os.SCHED_RR, os.SCHED_FIFO)


def step_down(rank: Rank) -> None:
    """For a thread that the loop has just started. Only Linux gives each thread a priority of its own."""
    if sys.platform != "linux":
        return
    with contextlib.suppress(OSError):
        if is_real_time():
            os.sched_setparam(0, os.sched_param(max(os.sched_getparam(0).sched_priority - rank, 1)))
        elif rank > Rank.CONTROL:
            os.nice(3)
