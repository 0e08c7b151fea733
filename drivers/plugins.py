"""Drivers that other packages declare by entry points."""

import contextlib
from collections.abc import Iterator
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

from ..core.errors import InputError


class DriverKind(NamedTuple):
    setting: str
    """The key of the configuration that names one."""
    entry_point_group: str
    built_in: tuple[str, ...]
    methods: tuple[str, ...]

    def load(self, name: str) -> Any:
        """What makes the driver. Its package is imported, but nothing is opened."""
        entry = self._entry(name)
        with _reported(name, entry):
            return entry.load()

    def from_package(self, name: str, *arguments: object) -> Any:
        entry = self._entry(name)
        with _reported(name, entry):
            driver = entry.load()(*arguments)
        if missing := [method for method in self.methods if not callable(getattr(driver, method, None))]:
            raise InputError(f"the driver {name!r} ({entry.value}) lacks {', '.join(missing)}")
        return driver

    def _entry(self, name: str) -> EntryPoint:
        declared = entry_points(group=self.entry_point_group)
        found = {entry.value: entry for entry in declared.select(name=name)}
        if not found:
            names = ", ".join([*self.built_in, *sorted(declared.names)])
            raise InputError(f"{self.setting} is {name!r}, but the drivers installed are {names}")
        if len(found) > 1:
            packages = ", ".join(sorted(found))
            raise InputError(f"several packages have a driver {name!r}: {packages}. Uninstall all but one")
        return next(iter(found.values()))


@contextlib.contextmanager
def _reported(name: str, entry: EntryPoint) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # another package's code can fail in any way
        raise InputError(f"the driver {name!r} ({entry.value}) cannot start: {error!r}") from error
