"""Whether what a teach showed holds for the robot as it is now."""

from ...core.errors import InputError
from ...core.robot import Body
from ...routes.stored_route import StoredRoute
from ..settings import Mount

SAME_BODY_M = 0.02
"""A new calibration may move the mount this far."""


class UnsafeRoute(InputError):
    """The message says why the route cannot be driven from here."""


def surely_driven(route: StoredRoute, mount: Mount) -> Body | None:
    """The part of the taught body that was truly on the route; None if the route does not say what drove it.

    If the mount has changed, either the sensor was moved or the teach had it wrong, and its track is off by as much.
    """
    if route.vehicle is None:
        return None
    ahead, left = (abs(now - then) for now, then in zip(mount.position[:2], route.vehicle.mount_position, strict=False))
    return Body(max(route.vehicle.length / 2 - ahead, 0.0), max(route.vehicle.width / 2 - left, 0.0))


def covered(route: StoredRoute, mount: Mount, body: Body) -> bool:
    """Whether the taught body covered all of this one, as far as the route says."""
    driven = surely_driven(route, mount)
    return driven is None or all(then >= now - SAME_BODY_M for then, now in zip(driven, body, strict=True))


def check_mount(route: StoredRoute, mount: Mount) -> None:
    """Raises `UnsafeRoute` if the body that drove a route may have been somewhere else than its track says."""
    taught = route.vehicle
    if taught and (aside := abs(mount.position[1] - taught.mount_position[1])) > max(taught.width / 2, 0.1):
        raise UnsafeRoute(
            f"the LiDAR is mounted {aside:.2f} m to one side of where it was for the teach of {route.name!r}"
        )
