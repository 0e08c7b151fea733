"""Following the robot on the site: a Kalman filter, in which odometry predicts and the nearest submap corrects.

The pose is in the frame of the route that the robot is on, so the teach's drift is harmless. Where the map does not
match, or leaves a direction free as a tunnel does, the error grows, and the robot goes on until it could matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...routes.network.follower import MOST_OFFSET_M, REACH_M, Follower, Whereabouts
from ...routes.network.site import Site
from ...routes.network.track import SAME_FRAME, Anchor, Position, Track
from ..odometry.odometer import Step
from ..scan_matching.hypotheses import Hypothesis, Observation, ReferenceMap
from ..scan_matching.registration import Belief
from ..scan_matching.search import register_within
from .references import References
from .site_search import Found, NotFound

SIGMAS = 2.0
"""An error is this many standard deviations."""
MOST_ACROSS_M, MOST_ALONG_M, MOST_AT_AN_END_M = 0.15, 4.0, 1.0
"""The error allowed across the route, half the usual margin; along it; and along it where the taught ground ends."""
BEND_AHEAD_M = 3.0
MAP_ERROR = np.diag(np.array([0.01, 0.01, 0.02, 0.002, 0.002, 0.001]) ** 2)
"""The covariance by which one submap may differ from the last."""
JUMP_M, STEADY_SCANS = 0.3, 3
"""After a correction this large, so many scans must agree before the robot drives on it."""


class Localized(NamedTuple):
    whereabouts: Whereabouts
    twist: Floats | None
    """During the sweep. None for a first scan, whose points cannot be placed exactly."""
    matched: float
    error_m: float = 0.0
    """In the direction that is least well known."""
    unmatched: bool = False
    """The map did not match at all."""
    reckoned_m: float = 0.0
    """Travelled since the map last fixed the whole pose."""
    doubt: str = ""
    """Why this is not good enough to drive on."""


class Localizer:
    def __init__(self, references: References, least_matched: float, found: Found, step: Step) -> None:
        """`found` is where the robot was at that step."""
        self.follower, self.belief = Follower(found.position), Belief(found.transform, found.covariance)
        self.blind_travel = 0.0
        """How far the robot may have gone unseen. Only a search, which looks at the rivals, can then find it."""
        self._references, self._least_matched, self._step = references, least_matched, step
        self._reckoned_m, self._probation, self._left_its_way = 0.0, 0, False

    def predict(self, step: Step) -> None:
        moved, self._step = spatial.inverse(self._step.transform) @ step.transform, step
        back = spatial.adjoint(spatial.inverse(moved))
        self.belief = Belief(self.belief.transform @ moved, back @ self.belief.covariance @ back.T + step.drift)
        self._reckoned_m += (metres := float(np.linalg.norm(moved[:2, 3])))
        self.blind_travel += metres / 2 if self.blind_travel else 0.0  # its heading is in doubt too

    def skip_to(self, step: Step, blind_travel: float) -> None:
        """Over a break. The belief stays where the robot was last seen."""
        self._step, self.blind_travel = step, self.blind_travel + blind_travel

    def go_on_from(self, other: "Localizer", driving: bool) -> None:
        """After a search, on the same route and in the same frame. So a mission's frame outlasts a search."""
        self.follower.anchor = other.follower.anchor._replace(position=self.follower.anchor.position)
        jump = math.dist(self.belief.transform[:2, 3], other.belief.transform[:2, 3]) * driving
        self._probation, self._left_its_way = STEADY_SCANS * (jump > JUMP_M), jump > REACH_M
        self._reckoned_m = other._reckoned_m

    def correct(self, seen: Observation, site: Site, anchor: Anchor | None) -> Localized:
        """`anchor` is the point that the robot's way has reached, if it has one."""
        if self.blind_travel:
            raise NotFound(f"the robot may have moved {self.blind_travel:.1f} m while the LiDAR could not follow it")
        # Found far from where it was lost, it is not led by its way until the drive has given that up.
        self._left_its_way &= anchor is not None and not _is_near(site, anchor.position, self.follower.anchor.position)
        if (change := self.follower.lead(site, None if self._left_its_way else anchor)) is not SAME_FRAME:
            self.belief = Belief(change @ self.belief.transform, self.belief.covariance + 4 * MAP_ERROR)
        track = site.tracks[(position := self.follower.anchor.position).route]
        reference = self._references.at(site, position).result()
        matched, believed = self._update(seen, reference)
        whereabouts = self.follower.follow(site, self.belief.transform)
        rotation = self.belief.transform[:2, :3]
        spread = SIGMAS**2 * rotation @ self.belief.covariance[:3, :3] @ rotation.T
        error = math.sqrt(np.linalg.eigvalsh(spread)[-1])
        doubt = _objection(track, whereabouts, spread, error)
        if doubt:
            cause = "the surroundings do not fix the position" if believed else f"only {matched:.0%} of the map matches"
            doubt = f"{cause}, and after {self._reckoned_m:.0f} m on odometry {doubt}"
        self._probation = max(self._probation - 1, 0)
        doubt = doubt or "checking a recovered position" * bool(self._probation)
        return Localized(whereabouts, self._step.twist, matched, error, not believed, self._reckoned_m, doubt)

    def _update(self, seen: Observation, reference: ReferenceMap) -> tuple[float, bool]:
        """Returns the share that matched, and whether the fit was believed."""
        transform, covariance = self.belief
        prior = Belief(transform, covariance + self._step.jitter + MAP_ERROR)
        fit, rival = register_within(reference.surface, seen.sample, prior)
        judged = Hypothesis(reference, fit, seen.rays(reference, fit.transform))
        # Half will do of the scan's share, since odometry vouches for the place.
        believed = judged.matched >= self._least_matched or fit.on_map >= self._least_matched / 2
        if believed and not rival.any():
            gain = fit.covariance @ fit.information
            rest = np.eye(6) - gain  # Joseph's form, so that what was added to the prior for this scan is not kept
            self.belief = Belief(fit.transform, rest @ covariance @ rest.T + gain @ fit.covariance)
            self._reckoned_m *= not fit.measured[[0, 1, 5]].all()
            if math.dist(fit.transform[:2, 3], transform[:2, 3]) > JUMP_M:
                self._probation = STEADY_SCANS
        return judged.matched, believed


def _is_near(site: Site, a: Position, b: Position) -> bool:
    return a.route == b.route and a.route in site.tracks and abs(site.metres(a) - site.metres(b)) <= REACH_M


def _objection(track: Track, whereabouts: Whereabouts, spread: Floats, error: float) -> str:
    """A slide along a straight route is harmless, but not into a bend or past an end."""
    if error <= MOST_ACROSS_M:
        return ""
    if whereabouts.nearest.apart > MOST_OFFSET_M:  # off the route, all that matters is to say about where
        return f"it may be {error:.1f} m out" * (error > MOST_ALONG_M)
    here = whereabouts.anchor.position
    _, start, stop = track.around(here, BEND_AHEAD_M + error)
    headings = track.stored.vertices[int(start) : int(stop) + 1, 5]
    normals = np.column_stack([-np.sin(headings), np.cos(headings)])
    across = math.sqrt(np.einsum("ij,jk,ik->i", normals, spread, normals).max())
    room = min(abs(track.metres(end) - track.metres(here.vertex)) for end in (start, stop))
    if across > MOST_ACROSS_M:
        return f"it may be {across:.2f} m to one side"
    return f"it may be {error:.1f} m out" * (error > min(max(room, MOST_AT_AN_END_M), MOST_ALONG_M))
