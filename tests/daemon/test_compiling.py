import numba
from numba.core import event
from structlog.testing import capture_logs

from sidestep.daemon.host import compiling


def test_progress_is_logged_only_while_our_kernels_compile(monkeypatch):
    def one():
        return 1

    monkeypatch.setattr(compiling, "EVERY_S", 0.0)
    monkeypatch.setitem(event._registered, "numba:compile", [])  # a command that another test ran may have left one
    listener = compiling.report_compiling()
    with capture_logs() as lines:
        numba.njit(one)()
        assert not lines
        one.__module__ = compiling.__name__
        monkeypatch.setattr(compiling, "one", numba.njit(one), raising=False)
        compiling.one()
        compiling.one()
    event.unregister("numba:compile", listener)
    assert [line["event"] for line in lines] == ["compiling"] * 2 and lines[1]["kernels"].startswith("1 of at most")
