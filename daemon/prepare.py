"""What an install runs as the service's user, before it makes a new version the current one.

    python -m sidestep.daemon.prepare CONFIG

It fails if this version cannot read that configuration or load its drivers. Otherwise it leaves nothing for a start to
compile. It opens no device or socket, as another daemon may be driving.
"""

import shutil
import sys
from importlib import import_module
from pathlib import Path

from ..core.errors import InputError
from ..core.folders import SYSTEM_CACHE
from ..drivers.lidar.registry import LIDARS
from ..drivers.vehicles.registry import VEHICLES
from .config import Config, load_config
from .host.compiling import imported_kernels, report_compiling
from .host.logs import start_logging
from .warmup import compiled_marker, note_compiled, warm_up


def prepare(config: Config) -> None:
    import_module(".launch", __package__)
    for kind, name in (LIDARS, config.lidar.driver), (VEHICLES, config.motor.driver):
        if name not in kind.built_in:
            kind.load(name)
    warm_up(Config())
    warm_up(config)
    note_compiled()
    if compiled_marker().parent == SYSTEM_CACHE:  # any other cache may serve several checkouts
        _remove_stale_kernels()


def _remove_stale_kernels() -> None:
    """Those of earlier versions. A daemon that is still running one has them in memory."""
    current = {compiled_marker(), *(Path(str(kernel.stats.cache_path)) for kernel in imported_kernels())}
    for path in set(SYSTEM_CACHE.iterdir()) - current:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


if __name__ == "__main__":
    start_logging()
    report_compiling()
    try:
        prepare(load_config(Path(sys.argv[1])))
    except InputError as error:
        sys.exit(f"sidestep: {error}")
