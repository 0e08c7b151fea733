"""Everything that can stop the robot, with what it takes to go on and what to do about it."""

from enum import Enum, StrEnum


class Remedy(StrEnum):
    REFUSES = "refuse to start"
    CLEARS = "stop until it clears"
    OPERATOR = "stop until an operator resumes"


class Fault(Enum):
    LIDAR_SILENT = Remedy.CLEARS, "Check the sensor's power, cable and driver. An Ouster's udp_dest must be lidar.bind."
    LIDAR_BLIND = Remedy.CLEARS, "Clean or uncover the sensor's window. Check for lost packets, or a thinned cloud."
    LIDAR_MISMATCH = Remedy.CLEARS, "Its data cannot be read. For an Ouster, set lidar.host or save the metadata again."
    LOCALIZATION_LOST = Remedy.CLEARS, "If it does not recover, use `sidestep locate`, or drive back onto the route."
    MAP_OVERFLOW = Remedy.CLEARS, "Lower perception.detection_range, or raise perception.least_height."
    STALE_DATA = Remedy.CLEARS, "If no other fault explains it, see `sidestep status` for timing and free the CPU."
    OBSTACLE_IN_PATH = Remedy.CLEARS, "Something is within the stopping distance. Remove it or wait."
    PERSON_HIDDEN = Remedy.CLEARS, "Look all round the robot and under it. If nobody is there, resume."
    CONTROL_LATE = Remedy.CLEARS, "The control loop missed its deadlines. Free the CPU."
    MOTOR_LINK = Remedy.OPERATOR, "Check the motor controller's power and cable, then resume."
    MOTOR_REFUSED = Remedy.OPERATOR, "Check the motor controller's firmware and settings, then resume."
    MOTOR_SETUP = Remedy.OPERATOR, "Change the motor controller's setting as the detail says, then resume."
    MOTOR_FAULT = Remedy.OPERATOR, "Clear the fault on the motor controller, then resume."
    EMERGENCY_STOP = Remedy.OPERATOR, "Release the emergency stop when it is safe, then resume."
    REMOTE_OVERRIDE = Remedy.OPERATOR, "Hand control back from the remote, then resume."
    NO_PROGRESS = Remedy.OPERATOR, "The robot is stuck or its wheels slip. Free it, then resume."
    UNEXPECTED_MOTION = Remedy.OPERATOR, "If nobody moved it, check the motors' signs and sides. Then resume."
    SLIDING = Remedy.OPERATOR, "The ground gives too little grip. Drive off it with the remote, then resume."
    TILT = Remedy.OPERATOR, "Drive to more level ground with the remote, then resume."
    OFF_CORRIDOR = Remedy.OPERATOR, "Drive to within 2 m and 30 degrees of the route, then resume."
    POSE_JUMP = Remedy.OPERATOR, "Check that the external source has the robot where it really is, then resume."
    BAD_COMMAND = Remedy.OPERATOR, "The controller asked for the impossible. Report this with the log."
    TASK_FAILED = Remedy.OPERATOR, "The daemon exits and systemd restarts it. Report this with the log."
    NOT_ON_ROUTE = (
        Remedy.REFUSES,
        "Drive to within 2 m and 30 degrees of the route, or use `sidestep locate`.",
    )
    ROUTE_DAMAGED = Remedy.REFUSES, "Restore the route from a copy, or teach it again."
    ROUTE_UNSAFE = Remedy.REFUSES, "Start beyond the gap, or teach the route again with the robot as it is now."
    PLACE_GONE = Remedy.REFUSES, "Add the place again, or send the robot somewhere else."
    DISK_FULL = Remedy.REFUSES, "Free some space. The part of the teach already written is kept."

    def __init__(self, remedy: Remedy, advice: str) -> None:
        self.remedy, self.advice = remedy, advice

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


WAITS = frozenset({Fault.OBSTACLE_IN_PATH, Fault.PERSON_HIDDEN})
"""Waiting for something to go is ordinary driving. It ends by itself, however long it lasts."""
LIDAR_FAULTS = frozenset({Fault.LIDAR_SILENT, Fault.LIDAR_BLIND, Fault.LIDAR_MISMATCH})
