"""A Roboteq controller's own settings, and whether a vehicle can safely be driven with them."""

import math
from typing import NamedTuple

from ...core.robot import BRAKING, Robot
from .roboteq_line import Line, Values
from .settings import MotorSettings

SERIAL, RC, ANALOGUE = 0, 1, 2
"""The inputs, as `CPRI` numbers them. `?FS` has the bit `1 << input` for the one in command."""
CLOSED_LOOP_SPEED = 1
RAMP_UNITS = 600
"""`MDEC` is in 0.1 rpm/s: this many make one turn a second, each second."""


class Setup(NamedTuple):
    """Each is empty if the firmware would not tell."""

    mixing: Values = ()
    modes: Values = ()
    decelerations: Values = ()
    default_commands: Values = ()
    priorities: Values = ()

    def outranks_serial(self, source: int) -> bool:
        return SERIAL in self.priorities and source in self.priorities[: self.priorities.index(SERIAL)]


async def read_setup(line: Line) -> Setup:
    counts = {"MXMD": 1, "MMOD": 2, "MDEC": 2, "DFC": 2, "CPRI": 3}
    return Setup(*[await read_setting(line, name, count) for name, count in counts.items()])


async def read_setting(line: Line, name: str, count: int) -> Values:
    """All its values at once, or else one at a time."""
    values = await line.ask(f"~{name}") or ()
    if len(values) < count:
        each = [await line.ask(f"~{name} {index + 1}") for index in range(count)]
        values = tuple(answer[0] for answer in each if answer) if all(each) else ()
    return values[:count]


def objections(setup: Setup, settings: MotorSettings, robot: Robot) -> list[str]:
    """Each with its remedy. Firmware that has no `DFC` or `CPRI` cannot have them wrong."""
    needed = {"~MXMD": setup.mixing, "~MMOD": setup.modes, "~MDEC": setup.decelerations}
    found = []
    if unknown := [name for name, values in needed.items() if not values]:
        found.append(f"the controller does not answer {', '.join(unknown)}: check that it has two channels")
    if any(setup.mixing):
        found.append("the controller is in a mixed mode, in which straight ahead is a pivot: set ^MXMD 0")
    if any(setup.default_commands):
        found.append("the controller's default command moves it when commands stop: set ^DFC 1 0 and ^DFC 2 0")
    if setup.priorities and SERIAL not in setup.priorities:
        found.append(f"the controller takes no commands from the serial line: set ^CPRI 1 {SERIAL}")
    per_unit, braking = settings.metres_per_motor_turn / RAMP_UNITS, BRAKING * robot.max_accel
    softest = min((ramp for ramp in setup.decelerations if ramp), default=math.inf) * per_unit  # 0 is no ramp
    if softest < braking:
        ramp, accel = math.ceil(braking / per_unit), math.floor(100 * softest / BRAKING) / 100
        found.append(
            f"the controller's ramp brakes at {softest:.2f} m/s^2, where {braking:.2f} is counted on: "
            f"set ^MDEC 1 {ramp} and ^MDEC 2 {ramp}, or lower robot.max_accel to {accel}"
        )
    return found
