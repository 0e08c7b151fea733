import asyncio
import json
import stat
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.autonomy.requests import Request
from sidestep.core.errors import InputError
from sidestep.daemon.operator.clients import MOST_CLIENTS
from sidestep.daemon.operator.protocol import opened, parse_request
from sidestep.daemon.operator.server import control_socket, sole_daemon

JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
)


@given(
    st.binary()
    | st.dictionaries(st.sampled_from(["command", "name", "reverse", "id", "x"]), JSON | st.just("teach")).map(
        lambda d: json.dumps(d).encode()
    )
)
def test_arbitrary_bytes_are_a_request_or_an_input_error(line):
    try:
        assert isinstance(parse_request(opened(line)[1]), Request)
    except InputError as error:
        assert str(error)


@pytest.fixture
async def path():
    async def handle(request):
        return {"heard": request.command}

    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths can be too long for a socket
        async with control_socket(Path(folder, "s"), handle):
            yield Path(folder, "s")


async def exchange(path, line):
    reader, writer = await asyncio.open_unix_connection(path)
    writer.write(line)
    reply = json.loads(await reader.readline())
    writer.close()
    return reply


async def test_only_owner_and_group_may_connect(path):
    assert stat.S_IMODE(path.stat().st_mode) == 0o660


@pytest.mark.parametrize(
    ("line", "cause"), [(b"x" * 9000, "at most"), (b"[" * 4000 + b"\n", "JSON"), (b'{"command": "teach"}\n', "name")]
)
async def test_a_bad_request_gets_its_cause(path, line, cause):
    reply = await exchange(path, line)
    assert not reply["ok"] and cause in reply["error"]


async def test_stalled_and_flooding_clients_cannot_lock_out_a_stop(path):
    crowd = []
    for i in range(MOST_CLIENTS + 20):
        crowd.append(await asyncio.open_unix_connection(path))
        crowd[-1][1].write(b'{"command": "status"}\n' * 2000 if i % 2 else b'{"comm')
    assert await exchange(path, b'{"command": "stop"}\n') == {"ok": True, "heard": "stop"}
    for _, writer in crowd:
        writer.transport.abort()


def test_a_second_daemon_is_refused(tmp_path):
    with sole_daemon(tmp_path / "s"), pytest.raises(InputError, match="already running"), sole_daemon(tmp_path / "s"):
        pass


@pytest.mark.parametrize("label", [7, "a-1", 1.5, None])
@pytest.mark.parametrize("rest", [{"command": "stop"}, {"command": "teach"}, {"command": "fly"}, {"comand": 1}, {}])
async def test_an_id_is_echoed_in_replies_and_refusals(path, label, rest):
    reply = await exchange(path, json.dumps({"id": label, **rest}).encode() + b"\n")
    assert reply["id"] == label and reply["ok"] == (rest == {"command": "stop"})


@pytest.mark.parametrize("label", [b"[1]", b"NaN"])
async def test_an_id_that_is_neither_text_nor_a_number_is_refused(path, label):
    assert "a string or a number" in (await exchange(path, b'{"command": "stop", "id": %b}\n' % label))["error"]
