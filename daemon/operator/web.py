"""The live page: two read-only addresses, `/` and `/state.json`."""

import asyncio
import contextlib
import errno
import json
import math
import socket
import time
from collections.abc import AsyncIterator, Callable
from ipaddress import IPv4Address
from pathlib import Path

import numpy as np
import structlog

from ...core.arrays import Floats
from ...core.messages import GROUND_VIEW_CELL_M, ObstacleMap, Terrain
from ...core.route import segment
from ..config import Config
from ..jobs import Job, RepeatJob, TeachJob
from .protocol import Reply
from .server import Clients

PAGE = Path(__file__).with_name("live.html").read_bytes()
HEADERS = (
    "Cache-Control: no-store\r\nConnection: close\r\nX-Content-Type-Options: nosniff\r\n"
    "Content-Security-Policy: default-src 'none'; connect-src 'self';"
    " script-src 'unsafe-inline'; style-src 'unsafe-inline'\r\n"
)
LONGEST_REQUEST, PATIENCE_S = 8192, 10.0
MOST_CLIENTS, SPACING_S = 16, 0.01
REFRESH_S = 0.15
VIEW_M = 30.0
MOST_POINTS, MOST_DISCS, MOST_SQUARES = 150, 1200, 2500
RETRY_S = 2.0

log = structlog.get_logger()


def view(config: Config, job: Job | None) -> Reply:
    """What the page draws, near the robot."""
    shapes: Reply = {"robot": [config.robot.length, config.robot.width]}
    if isinstance(job, TeachJob):
        shapes["route"] = _points(np.reshape(job.trail, (-1, 3))[:, :2])
    if isinstance(job, RepeatJob) and job.pilot:
        controller, knots, obstacles = job.pilot.controller, job.pilot.route.knots, job.pilot.obstacles
        near = knots[segment(knots, controller.p - VIEW_M) : segment(knots, controller.p + VIEW_M) + 2]
        shapes["route"] = _points(np.column_stack([near["x"], near["y"]]))
        shapes["corridor"] = _band(near["x"], near["y"], near["yaw"], -near["right"], near["left"])
        if plan := controller.plan:
            rows = plan.path
            shapes["plan"] = _points(np.column_stack([rows["x"], rows["y"]]))
            shapes["passage"] = _band(
                rows["x"], rows["y"], rows["heading"], rows["right"] - rows["q"], rows["left"] - rows["q"]
            )
        if solution := controller.solution:
            shapes["prediction"] = _points(solution.states[:, :2])
        if obstacles:
            shapes |= obstacle_view(obstacles)
    return shapes


def obstacle_view(obstacles: ObstacleMap) -> Reply:
    """Discs by their cause, the solid ones as new or known; the ground's squares by their kind; and the tracks."""
    discs, ground, causes = obstacles.discs, obstacles.ground, np.full(len(obstacles.discs), Terrain.SOLID)
    causes[: len(obstacles.causes)] = obstacles.causes
    solid, new = causes == Terrain.SOLID, np.arange(len(discs)) < obstacles.changed_cells
    hazards = Terrain.DROP, Terrain.TOO_STEEP, Terrain.UNSEEN
    return {
        "obstacles": _points(discs[solid & new], MOST_DISCS),
        "known": _points(discs[solid & ~new], MOST_DISCS // 2),
        "hazards": {kind.label: _points(discs[causes == kind], MOST_DISCS // 3) for kind in hazards},
        "ground": {kind.label: _points(ground[ground[:, 2] == kind, :2], MOST_SQUARES) for kind in Terrain},
        "ground_cell_m": GROUND_VIEW_CELL_M,
        "tracks": _points(np.reshape([(t.x, t.y, t.radius, t.vx, t.vy) for t in obstacles.tracks], (-1, 5))),
    }


def _points(rows: Floats, most: int = MOST_POINTS) -> list[list[float]]:
    points: list[list[float]] = rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)].round(2).tolist()
    return points


def _band(x: Floats, y: Floats, yaw: Floats, right: Floats, left: Floats) -> list[list[float]]:
    sides = [_points(np.column_stack([x - q * np.sin(yaw), y + q * np.cos(yaw)])) for q in (left, right)]
    return sides[0] + sides[1][::-1]


def _is_own_name(host: str) -> bool:
    """Another site could point a name of its own at this machine and so read the page. An address is nobody's name."""
    with contextlib.suppress(ValueError):
        return bool(IPv4Address(host))
    machine = socket.gethostname().lower()
    return host in ("", "localhost", machine, f"{machine}.local")


@contextlib.asynccontextmanager
async def live_page(bind: IPv4Address, port: int, state: Callable[[], Reply]) -> AsyncIterator[str | None]:
    """Yields the page's address. Driving does not depend on the page, so failing to serve it is only a warning."""
    clients, cached, cached_at = Clients(MOST_CLIENTS, SPACING_S), b"", -math.inf

    def answer(request: str) -> tuple[str, str, bytes]:
        nonlocal cached, cached_at
        method, path, *_ = [*request.split(" ", 2), "", ""]
        host = request.lower().partition("\r\nhost:")[2].split("\r\n")[0].strip().partition(":")[0]
        if not _is_own_name(host):
            return "403 Forbidden", "text/plain", b"use the address that the daemon printed\n"
        if method != "GET":
            return "405 Method Not Allowed", "text/plain", b"this page is read-only\n"
        if path == "/state.json":
            if time.monotonic() - cached_at > REFRESH_S:
                cached, cached_at = json.dumps(state()).encode(), time.monotonic()
            return "200 OK", "application/json", cached
        return (
            ("200 OK", "text/html; charset=utf-8", PAGE)
            if path == "/"
            else ("404 Not Found", "text/plain", b"not found\n")
        )

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with clients.admitted(writer), contextlib.suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            request = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), PATIENCE_S)
            await clients.take_turn(writer)
            status, kind, body = answer(request.decode("latin-1"))
            writer.transport.set_write_buffer_limits(0)
            writer.write(
                f"HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n{HEADERS}\r\n".encode()
                + body
            )
            await asyncio.wait_for(writer.drain(), PATIENCE_S)

    server: asyncio.Server | None = None
    retrying: asyncio.Task[None] | None = None

    async def listen() -> asyncio.Server | None:
        """None while the address is not this machine's, as before its network is up."""
        try:
            listener = socket.create_server((str(bind), port))
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
            return None
        return await asyncio.start_server(converse, sock=listener, limit=LONGEST_REQUEST)

    async def listen_later() -> None:
        nonlocal server
        with contextlib.suppress(OSError):
            while server is None:
                await asyncio.sleep(RETRY_S)
                server = await listen()

    try:
        if port and (server := await listen()) is None:
            log.warning("no live page yet", cause=f"no interface has the address {bind}")
            retrying = asyncio.create_task(listen_later())
    except OSError as error:
        log.warning("no live page", cause=error.strerror, advice="change web.bind or web.port")
    try:
        yield f"http://{bind}:{port}/" if server or retrying else None
    finally:
        if retrying:
            retrying.cancel()
        if server:
            server.close()
        clients.close()
