"""What `sidestep check` finds of the files that the daemon needs: its serial port, its folders and the site."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..core import folders
from .config import Config
from .host.account import is_the_service
from .recording.recorder import LEAST_FREE_MB


class Finding(NamedTuple):
    name: str
    detail: str
    remedy: str | None = None
    """None if all is well."""


class HostCheck(NamedTuple):
    config: Config
    for_service: bool
    """Whether the configuration is the service's."""

    def configuration(self) -> Finding:
        if self.for_service and not os.access(folders.SYSTEM_CONFIG, os.R_OK):
            remedy = f"sudo chown :{folders.SERVICE} {folders.SYSTEM_CONFIG}; sudo chmod g+r {folders.SYSTEM_CONFIG}"
            return Finding("configuration", "valid, but the service cannot read it", remedy)
        return Finding("configuration", "valid")

    def serial_port(self) -> Finding | None:
        port = self.config.motor.port
        if self.config.motor.driver != "roboteq" or not port:
            return None
        if not os.path.exists(port):
            remedy = "Plug the controller in, and check motor.port and the udev rule."
            return Finding("serial port", f"{port} does not exist", remedy)
        if os.access(port, os.R_OK | os.W_OK):
            return Finding("serial port", f"{port} can be read and written")
        if not self.for_service:
            remedy = "Add this user to the device's group, usually dialout."
        elif is_the_service():
            remedy = "Give the device the group dialout and the mode 0660, as the udev rule does."
        else:
            remedy = "Run `sudo sidestep check`, which tries it with the service's permissions."
        return Finding("serial port", f"no permission to use {port}", remedy)

    def storage(self) -> list[Finding]:
        routes = self._folder("routes", self.config.daemon.routes_path)
        if not routes.remedy and (barred := next(self._barred_in_site(), None)):
            repair = f"sudo chown -R {folders.SERVICE}: {self.config.daemon.routes_path}; " * self.for_service
            repair += f"sudo chmod -R ug+rwX {self.config.daemon.routes_path}"
            routes = Finding("routes", f"no permission to use {barred}", repair)
        return [
            routes,
            self._folder("recordings", self.config.recordings_path),
            self._folder("journal", self.config.journal_path),
        ]

    def _folder(self, name: str, folder: Path) -> Finding:
        folder = folder.absolute()
        existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        # systemd makes the state folder, and gives it to the service, when that first starts.
        to_come = self.for_service and folder.is_relative_to(folders.SYSTEM_STATE) and not folders.SYSTEM_STATE.exists()
        if not to_come and not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
            remedy = "Run as the daemon's user, or choose another folder."
            if self.for_service:
                remedy = f"The folder must be writable by the group {folders.SERVICE}, and you must be in that group."
            return Finding(name, f"cannot write in {existing}", remedy)
        free = shutil.disk_usage(existing).free // 1_000_000
        return Finding(name, f"{free} MB free in {folder}", "Free some space." if free < 2 * LEAST_FREE_MB else None)

    def _barred_in_site(self) -> Iterator[Path]:
        for folder, inner, files in os.walk(self.config.daemon.routes_path):
            for names, access in (inner, os.R_OK | os.W_OK | os.X_OK), (files, os.R_OK):
                paths = (Path(folder, name) for name in names)
                yield from (path for path in paths if not os.access(path, access) and os.path.exists(path))
