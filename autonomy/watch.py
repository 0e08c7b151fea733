"""What is made of each localized scan at once, for the safety gate, before the obstacle map is brought up to date."""

from collections.abc import Sequence

from ..core.arrays import Floats
from ..perception.cloud import mount_transform
from ..perception.fixtures import Fixtures
from ..perception.obstacles.located import Located
from ..perception.sight.lookout import Lookout
from ..safety.gate_view import GateView
from .settings import Settings


class Watch:
    def __init__(self, settings: Settings, fixtures: Sequence[Sequence[float]] = ()) -> None:
        """`fixtures` are the boxes that the teach found fixed to the robot."""
        robot, mount = settings.robot, mount_transform(settings.mount)
        self.fixtures = Fixtures(robot, fixtures, settings.mount.mask)
        self._lookout, self._gate_view = Lookout(robot, mount), GateView(robot, mount, settings.drive.margin)
        self._mount, self._resumes = mount, 0

    def look(self, located: Located, resumes: int) -> tuple[Located, Floats, Floats]:
        """The scan as the obstacle map needs it; and a fix's `nearby` and `blind`."""
        if resumes != self._resumes:
            self._resumes = resumes
            self._lookout.look_afresh()
        points = self.fixtures.without(located.cloud.points, located.transform)
        cloud = located.cloud._replace(points=points, image=self.fixtures.as_own(located.cloud.image, self._mount))
        located = located._replace(cloud=cloud, overhang=self.fixtures.overhang, resumes=resumes)
        nearby = self._gate_view.update(located)
        blind = self._lookout.blind_places(cloud, located.transform, located.motion, located.submap)
        return located._replace(stopped_for=nearby.stopped_for), nearby.points, blind
