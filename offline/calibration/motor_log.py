"""What one of the daemon's own recordings says of the motors."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...daemon.recording.mcap_format import Recording
from ...drivers.vehicles.roboteq_line import COUNTERS, Parser, counted
from ...drivers.vehicles.settings import MotorSettings

SENT = (b"?", b"!", b"^", b"~")
"""How our own lines begin. The recording has both directions, and one of ours can fall inside a reply."""


class MotorLog(NamedTuple):
    counts: Floats = np.empty((0, 3))
    """Rows of `[time, channel 1, channel 2]`, from a Roboteq's counter."""
    commands: Floats = np.empty((0, 3))
    """Rows of `[time, speed, yaw rate]`."""

    def wheel_steps(self, motor: MotorSettings) -> Floats:
        """Rows of `[start, end, metres of channel 1, metres of channel 2]`, between one count and the next."""
        times, metres = self.counts[:, 0], self.counts[:, 1:] * motor.metres_per_motor_turn / motor.encoder_counts
        return np.column_stack([times[:-1], times[1:], np.diff(metres, axis=0)])


def read_motor_log(recording: Recording, motor: MotorSettings) -> MotorLog:
    query = COUNTERS.get(motor.counter)
    parser, counts, commands = Parser(), list[tuple[float, ...]](), []
    for topic, time, content in recording.entries("/motor/traffic", "/command"):
        if topic == "/command":
            commands.append((time, content["speed"], content["yaw_rate"]))
        elif not content.startswith(SENT):
            counts += [(time, *values) for name, values in parser.feed(content) if name == query and len(values) == 2]
    rows = np.reshape(counts, (-1, 3)).astype(float)
    rows[1:, 1:] = rows[:1, 1:] + np.cumsum(np.vectorize(counted, [float])(rows[1:, 1:], rows[:-1, 1:]), axis=0)
    return MotorLog(rows, np.reshape(commands, (-1, 3)))
