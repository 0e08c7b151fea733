"""`sidestep run`: prepare the process for real time, then serve until a signal."""

import asyncio
import contextlib
import os
import signal
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import structlog
from threadpoolctl import threadpool_limits

from ..drivers.lidar.registry import open_lidar
from ..drivers.vehicle import Vehicle
from ..drivers.vehicles.registry import open_vehicle
from ..routes.sharing import is_shared
from .config import Config
from .host import systemd
from .host.compiling import report_compiling
from .host.logs import start_logging
from .host.memory import settle_memory
from .host.priority import Rank, claim_priority, is_real_time, step_down
from .operator.server import sole_daemon
from .service import Daemon
from .warmup import compile_elsewhere, compiled_marker, warm_up

SWITCH_INTERVAL_S = 0.0002
"""The longest that a worker running Python can keep the loop waiting for the GIL."""


def run_daemon(config: Config) -> int:
    output = start_logging()
    vehicle = open_vehicle(config.motor, config.j8, config.robot)
    for number in signal.SIGINT, signal.SIGTERM:  # nothing is open yet
        signal.signal(number, lambda *_: sys.exit(0))
    with sole_daemon(config.daemon.socket_path):
        open_lidar(config.lidar, lambda _: None).close()  # a mistake here should not wait for the compiler
        _keep_site_shared(config)
        _warm_up(config)
        settle_memory()
        claim_priority()
        if not is_real_time():
            advice = "run under the systemd unit or raise `ulimit -r`, or other work may make commands late"
            structlog.get_logger().warning("no real-time priority", advice=advice)
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        status = asyncio.run(_serve(config, vehicle))
    if status:  # a hung thread would keep the interpreter from exiting
        output.close()
        os._exit(status)
    return status


def _keep_site_shared(config: Config) -> None:
    """Run by hand on the service's folders, it must leave a journal and recordings that the service can use."""
    with contextlib.suppress(OSError):
        if is_shared(config.daemon.routes_path.parent):
            os.umask(os.umask(0) & ~stat.S_IRWXG)


def _warm_up(config: Config) -> None:
    structlog.get_logger().info("warming up")
    report_compiling()
    if not compiled_marker().exists():
        systemd.notify("STATUS=compiling kernels, which takes minutes; the journal shows the progress")
        compile_elsewhere()
    systemd.notify("STATUS=warming up")
    threadpool_limits(1)
    warm_up(config)


async def _serve(config: Config, vehicle: Vehicle) -> int:
    for_drivers = ThreadPoolExecutor(thread_name_prefix="driver", initializer=step_down, initargs=(Rank.CONTROL,))
    asyncio.get_running_loop().set_default_executor(for_drivers)
    daemon = Daemon(config, vehicle)
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, daemon.shut_down)
    return await daemon.run()
