"""The live page: two read-only addresses, `/` and `/state.json`."""

import asyncio
import contextlib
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
MOST_POINTS, MOST_DISCS = 150, 1200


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
            shapes["obstacles"] = _points(obstacles.discs[: obstacles.changed_cells], MOST_DISCS)
            shapes["known"] = _points(obstacles.discs[obstacles.changed_cells :], MOST_DISCS // 2)
            shapes["tracks"] = _points(
                np.reshape([(t.x, t.y, t.radius, t.vx, t.vy) for t in obstacles.tracks], (-1, 5))
            )
    return shapes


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

    server = None
    try:
        server = await asyncio.start_server(converse, str(bind), port, limit=LONGEST_REQUEST) if port else None
    except OSError as error:
        structlog.get_logger().warning("no live page", cause=error.strerror, advice="change web.bind or web.port")
    try:
        yield f"http://{bind}:{port}/" if server else None
    finally:
        if server:
            server.close()
        clients.close()
