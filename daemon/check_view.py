"""For `sidestep check`: what the configured mount and the LiDAR's beams can and cannot see, on level ground."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..control.sight import LEAST_RUN_M, side_of
from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.geometry import body_distance
from ..core.messages import PointScan, Scan
from ..core.robot import CRAWL_M, NOTICE_S, Pose
from ..drivers.lidar.ouster import Sensor
from ..perception.cloud import CloudMaker, mount_transform
from ..perception.range_image import destaggered
from ..perception.sight.coverage import PERSON_HEIGHT_M, Coverage
from ..perception.sight.lookout import Lookout
from .config import Config

BEARINGS = {"ahead": 0.0, "to the left": math.pi / 2, "to the right": -math.pi / 2, "behind": math.pi}


class ViewReport(NamedTuple):
    facts: dict[str, str]
    warnings: list[str]


def view_report(config: Config, scans: Sequence[Scan | PointScan]) -> ViewReport:
    """From the latest scans, or with none from the sensor's metadata file."""
    maker, mount = CloudMaker(config.mount, config.robot), mount_transform(config.mount)
    clouds = [maker.make(scan) for scan in scans[-3:]]
    slopes = clouds[-1].image.slopes if clouds else _slopes_in_the_metadata(config)
    if slopes is None:
        return ViewReport({"blind zone": "not known: it takes scans, with the daemon stopped, or lidar.metadata"}, [])
    report, lookout = (
        _at_best(config, Coverage(slopes, mount, config.robot, config.perception)),
        Lookout(config.robot, mount),
    )
    for places in [lookout.blind_places(cloud, np.eye(4), np.zeros(6), None) for cloud in clouds][-1:]:
        body, origin = config.robot.body, Pose(0.0, 0.0, 0.0)
        sides = {side_of(body, origin, x, y) for x, y in places.tolist() if body_distance(body, x, y) < LEAST_RUN_M}
        if barred := ", ".join(side for side in BEARINGS if side in sides):
            cause = "the window is covered, beams are dead, the robot is in the way, or it is not on open ground"
            report.warnings.append(
                f"the LiDAR would not see a person {barred}, so the robot will not move there: {cause}"
            )
    return report


def _slopes_in_the_metadata(config: Config) -> Floats | None:
    try:
        return (
            destaggered(Sensor.from_file(Path(config.lidar.metadata)).beams).slopes if config.lidar.metadata else None
        )
    except InputError:  # the finding on the sensor says why
        return None


def _at_best(config: Config, coverage: Coverage) -> ViewReport:
    def zone(height: float) -> str:
        reaches = {side: coverage.blind_zone(bearing, height) for side, bearing in BEARINGS.items()}
        return ", ".join(
            f"{reach:.1f} m {side}" if reach < math.inf else f"all {side}" for side, reach in reaches.items()
        )

    hole, (ahead, behind) = (
        config.perception.smallest_hole,
        (coverage.safe_speed(way, config.drive.margin) for way in (0, math.pi)),
    )
    facts = {
        "blind zone": f"from the body, the ground is hidden for {zone(0.0)}",
        "hidden child": f"someone {PERSON_HEIGHT_M} m tall is hidden for {zone(PERSON_HEIGHT_M)}",
        "safe speed": f"a hole {hole:g} m across is found in time at up to {ahead:.1f} m/s, or {behind:.1f} in reverse",
    }
    advice = "To go faster, raise perception.smallest_hole, or tilt the LiDAR down"
    if ahead < (crawl := config.robot.speed_within(CRAWL_M, NOTICE_S)):
        return ViewReport(facts, [f"the robot crawls at {crawl:.1f} m/s, and may miss such a hole even so. {advice}"])
    slowed = f"the robot will go no faster than {ahead:.1f} m/s, though drive.speed is {config.drive.speed:g}. {advice}"
    return ViewReport(facts, [slowed] * (ahead < config.drive.speed))
