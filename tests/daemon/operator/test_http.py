"""The page's addresses and refusals, by bare HTTP against the daemon. tests/browser has the page itself."""

import ast
import asyncio
import contextlib
import errno
import gzip
import json
import re
import socket
import threading
import time

import pytest
from daemons import TOKEN, free_port, yard_of
from helpers import ROOT, eventually, legs
from robots import site_scene

from sidestep.autonomy.requests import Request
from sidestep.autonomy.status import Event
from sidestep.core.errors import InputError
from sidestep.core.text import validated
from sidestep.daemon.config import Config
from sidestep.daemon.operator.page import server
from sidestep.daemon.operator.page.exchange import in_pieces
from sidestep.daemon.operator.page.tickets import LIFE_S, Tickets
from sidestep.daemon.operator.page.wording import for_the_page

SCENE = site_scene(routes={"main": legs((6, 0))}, gate=(6, 0))
BEARER = f"Authorization: Bearer {TOKEN}"


@contextlib.asynccontextmanager
async def served(**web):
    """Yields a function that makes one exchange, and the daemon."""

    async def http(line, *headers, body=None):
        body = b"" if body is None else body if isinstance(body, bytes) else json.dumps(body).encode()
        length = [f"Content-Length: {len(body)}"] * (bool(body) and "Transfer-Encoding: chunked" not in headers)
        reader, writer = await asyncio.open_connection("127.0.0.1", yard.config.web.port)
        with contextlib.closing(writer):
            writer.write("\r\n".join([f"{line} HTTP/1.1", *headers, *length, "", ""]).encode() + body)
            head, _, content = (await reader.read()).partition(b"\r\n\r\n")
        content = gzip.decompress(content) if content and b"gzip" in head else content
        return int(head.split()[1]), json.loads(content) if content and b"application/json" in head else content

    with yard_of(SCENE, web={"port": free_port(), "token": TOKEN} | web) as yard:
        async with yard.daemon() as daemon:
            await eventually(lambda: daemon.autonomy.site.places)
            yield http, daemon


async def test_what_is_served_and_what_is_refused():
    machine = socket.gethostname()
    own = "127.0.0.1:8642", "localhost", "[::1]:8642", machine, f"{machine}.local:1", "Robot.lan", "proxy.example"
    others = "other.example", "robot.lan.example", "other.example@127.0.0.1", "127.0.0.1/other", "[::1"
    expected = {
        ("GET /",): 200,
        ("GET /?from=bookmark",): 200,
        ("GET /state.json?_=1", "Accept-Encoding: gzip"): 200,
        ("GET /main.js", "Cookie: " + "a" * 30_000): 200,
        ("GET /", "Cookie: " + "a" * 70_000): 431,
        ("GET /../config.toml",): 404,
        ("GET /../console.py",): 404,
        ("GET /surroundings.json?route=../main",): 404,
        ("GET /surroundings.json?route=main",): 200,
        ("GET /journal.json?before=x",): 200,
        ("POST /",): 405,
        ("OPTIONS /command",): 405,
        ("G E T /",): 400,
        **{("GET /", f"Host: {host}"): 200 for host in own},
        **{("GET /", f"Host: {host}"): 403 for host in others},
    }
    async with served(hosts=["robot.lan", "proxy.example:8443"]) as (http, _):
        assert {request: (await http(*request))[0] for request in expected} == expected
        assert await http("HEAD /") == (200, b"")
        state, site = (await http("GET /state.json"))[1], (await http("GET /site.json"))[1]
    assert state.keys() >= {"state", "faults", "figures", "view", "controls"}
    assert state["site"].keys() >= {"revision", "robot", "way", "closed"}
    assert site.keys() >= {"junctions", "marks", "revision"} and site["routes"][0]["line"][-1] == [6, 0, 6]
    assert site["places"][0].items() >= {"name": "gate", "route": "main"}.items()


async def test_who_may_give_a_command():
    expected = {
        (BEARER,): 200,
        (BEARER, "Host: robot.lan", "Origin: http://robot.lan"): 200,
        (BEARER, "Host: robot.lan", "Origin: https://robot.lan"): 200,
        (BEARER, "Host: 127.0.0.1:8642", "Origin: https://proxy.example:8443"): 200,
        (BEARER, "Host: 127.0.0.1:8642", "Origin: https://unlisted.example", "Sec-Fetch-Site: same-origin"): 200,
        (BEARER, "Host: 127.0.0.1:8642", "Origin: http://127.0.0.1:9000", "Sec-Fetch-Site: same-site"): 403,
        (BEARER, "Host: 127.0.0.1:8642", "Origin: https://proxy.example"): 403,
        (BEARER, "Host: other.example", "Origin: http://other.example", "Sec-Fetch-Site: same-origin"): 403,
        (BEARER, "Origin: null"): 403,
        (BEARER + "x",): 401,
        (): 401,
    }
    async with served(hosts=["robot.lan", "proxy.example:8443"]) as (http, _):
        stop = {"command": "stop", "id": 4}
        assert {headers: (await http("POST /command", *headers, body=stop))[0] for headers in expected} == expected
        chunks = b'b\r\n{"command":\r\n7\r\n"stop"}\r\n0\r\n\r\n'
        assert (await http("POST /command", BEARER, "Transfer-Encoding: chunked", body=chunks))[1]["state"] == "idle"
        for body, cause in (b"x" * 5000, "at most"), (b"{", "JSON"), ({"command": "go", "name": "x"}, "no place 'x'"):
            status, reply = await http("POST /command", BEARER, body=body)
            assert status == 400 and cause in reply["error"]
    async with served(token="") as (http, _):
        assert (await http("POST /command", "Authorization: Bearer ", body=stop))[0] == 405


async def test_a_go_that_a_stop_overtook_is_refused_and_the_stop_is_not():
    async with served() as (http, daemon):
        go, old = {"command": "go", "name": "gate"}, f"Sidestep-Ticket: {(await http('GET /state.json'))[1]['ticket']}"
        await daemon.handle(Request(command="stop"))
        status, reply = await http("POST /command", BEARER, old, body=go)
        assert status == 400 and "did not go to gate" in reply["error"] and daemon.autonomy.status.mission == 0
        fresh = (await http("POST /command", BEARER, old, body={"command": "stop"}))[1]["ticket"]
        assert (await http("POST /command", BEARER, f"Sidestep-Ticket: {fresh}", body=go))[1]["next_place"] == "gate"


@pytest.mark.parametrize(
    "order",
    [
        {"command": "resume"},
        {"command": "release"},
        {"command": "nudge", "turn": 0.1},
        {"command": "mark", "name": "main", "access": "open"},
        {"command": "patrol", "places": ["gate"]},
    ],
)
def test_whatever_can_start_motion_expires(order):
    tickets, request = Tickets(), Request.model_validate(order)
    tickets.check(10 + LIFE_S - 0.1, request, ticket := tickets.issue(10.0))
    for now, stale in (
        (10 + LIFE_S + 0.1, ticket),
        (10, Tickets().issue(10.0)),
        (10, ""),
        (9, ticket),
        (10, ticket + "x"),
    ):
        tickets.check(now, Request(command="stop"), stale)
        with pytest.raises(InputError, match="did not"):
            tickets.check(now, request, stale)


async def test_the_page_is_served_while_the_control_loop_is_busy_and_a_stop_outlasts_its_sender():
    def exchange(request, read):
        with socket.create_connection(("127.0.0.1", daemon.config.web.port), timeout=30) as connection:
            connection.sendall(request.encode())
            return read and connection.recv(20)

    async with served() as (_, daemon):
        await daemon.handle(Request(command="go", name="gate"))
        exchange(f'POST /command HTTP/1.1\r\n{BEARER}\r\nContent-Length: 19\r\n\r\n{{"command": "stop"}}', False)
        assert all(b"200" in exchange("GET / HTTP/1.1\r\n\r\n", True) for _ in range(6))  # this loop stands still
        await eventually(lambda: daemon.autonomy.status.outcome == "stopped")
    assert "page" not in [thread.name for thread in threading.enumerate()]


async def test_the_journal_is_read_backwards_from_memory_and_on_into_the_disk():
    async with served() as (http, daemon):
        for lap in range(300):
            daemon.events.emit(Event("arrived", time.monotonic(), 1, {"place": "gate", "lap": lap + 2}))
            daemon.events.emit(Event("state", time.monotonic(), 1, {"state": "repeating"}))
        await daemon.events.drain()
        pages = [(await http("GET /journal.json"))[1]]
        while pages[-1]["before"]:
            pages.append((await http(f"GET /journal.json?before={pages[-1]['before']}"))[1])
    told = [line["text"] for page in pages for line in page["lines"] if "Arrived" in line["text"]]
    assert told == [f"Arrived at gate, lap {lap}" for lap in range(301, 1, -1)]
    assert pages[-1]["lines"][-1]["text"] == "The daemon started"


async def test_the_page_appears_once_its_address_does(monkeypatch):
    tries, create = [], socket.create_server

    def late(address, **more):
        tries.append(len(tries) >= 2 and create(address, **more))
        if not tries[-1]:
            raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")
        return tries[-1]

    monkeypatch.setattr(socket, "create_server", late)
    monkeypatch.setattr(server, "RETRY_S", 0.001)
    async with served() as (http, _):
        await eventually(lambda: len(tries) == 3)
        assert (await http("GET /"))[0] == 200


def test_every_command_that_the_robot_names_has_words_for_the_page():
    """If this fails, add the phrase to daemon/operator/page/wording.py."""
    named = []
    for path in (
        path for layer in ("routes", "perception", "safety", "autonomy") for path in (ROOT / layer).rglob("*.py")
    ):
        tree = ast.parse(path.read_text() if path.name != "settings.py" else "")
        described = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in described)
        named += [text for text in texts if isinstance(text, str) and re.search(r"`sidestep \w", text)]
    assert len(named) > 5 and [text for text in named if "`sidestep" in for_the_page(text)] == []


def test_json_in_pieces_is_json():
    value = {"a": [[i, i / 3] for i in range(600)], "b": {"c": {"d": {"e": []}}, "é": None}, "f": [{"g": 1}, {}]}
    assert in_pieces(value) == json.dumps(value)


@pytest.mark.parametrize("token", ["hunter2", 1234567890123456789])
def test_a_bad_token_is_refused_without_being_quoted(token):
    with pytest.raises(InputError, match="16 to 200") as refusal:
        validated(Config, {"web": {"token": token}}, "config.toml")
    assert str(token) not in str(refusal.value)
