"""`config.toml`: its tables, how it is read, and how it is written out with comments."""

import json
import os
import tomllib
from pathlib import Path

from pydantic import Field

from ..autonomy.settings import Settings
from ..core.errors import InputError
from ..core.folders import data_folder, default_socket, is_service_config
from ..core.settings import Table
from ..core.text import read_text, validated
from ..drivers.lidar.settings import LidarSettings
from ..drivers.vehicles.settings import J8Settings, MotorSettings
from .journal.settings import JournalSettings
from .operator.settings import WebSettings

FIRST_TABLES = "daemon", "lidar", "mount", "motor", "j8"
"""The tables that come first in the file, since every installation has to fill them in."""
PATH_KEYS = (
    ("daemon", "socket"),
    ("daemon", "routes"),
    ("lidar", "metadata"),
    ("lidar", "socket"),
    ("motor", "socket"),
    ("recording", "folder"),
    ("journal", "folder"),
)


class DaemonSettings(Table):
    """Where the daemon keeps things. Relative paths start from this file's folder."""

    socket: str = Field(
        default="", description="control socket; empty for /run/sidestep, or failing that your data folder"
    )
    routes: str = Field(
        default="", description="routes folder; empty for the service's state folder, or your data folder"
    )

    @property
    def socket_path(self) -> Path:
        return Path(self.socket or default_socket())

    @property
    def routes_path(self) -> Path:
        return Path(self.routes or data_folder() / "routes")


class RecordingSettings(Table):
    """Every teach and repeat is recorded to an MCAP file."""

    folder: str = Field(default="", description="empty for `recordings` beside the routes folder")
    raw: bool = Field(default=False, description="also the sensor's packets and the motor link, which a dry run needs")
    max_mb: int = Field(
        default=4000, ge=0, description="for the folder; the oldest recordings are deleted. 0 records nothing"
    )


class Config(Settings):
    daemon: DaemonSettings = DaemonSettings()
    lidar: LidarSettings = LidarSettings()
    motor: MotorSettings = MotorSettings()
    j8: J8Settings = J8Settings()
    recording: RecordingSettings = RecordingSettings()
    journal: JournalSettings = JournalSettings()
    web: WebSettings = WebSettings()

    @property
    def recordings_path(self) -> Path:
        return Path(self.recording.folder or self.daemon.routes_path.parent / "recordings")

    @property
    def journal_path(self) -> Path:
        return Path(self.journal.folder or self.daemon.routes_path.parent / "journal")


def load_config(path: Path) -> Config:
    try:
        tables = tomllib.loads(read_text(path, limit_mb=1))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    for table, key in PATH_KEYS:
        if isinstance(tables.get(table), dict) and isinstance(value := tables[table].get(key), str) and value:
            tables[table][key] = str(path.absolute().parent / os.path.expanduser(value))
    daemon = tables.setdefault("daemon", {})
    if isinstance(daemon, dict) and daemon.get("routes", "") == "" and is_service_config(path):
        daemon["routes"] = str(data_folder(of_service=True) / "routes")  # for whoever asks, not only the service
    return validated(Config, tables, path)


def config_text(config: Config) -> str:
    """Every key, with its meaning beside it."""
    lines = ["# Sidestep's configuration. Every key is optional; `sidestep config` prints the defaults."]
    for name, table in sorted(config, key=lambda each: (*FIRST_TABLES, each[0]).index(each[0])):
        lines += ["", f"# {type(table).__doc__}", f"[{name}]"]
        values = table.model_dump(mode="json")
        settings = {key: f"{key} = {toml_value(value)}" for key, value in values.items()}
        width = min(max(map(len, settings.values())), 36)
        lines += [f"{text:{width}}  # {type(table).model_fields[key].description}" for key, text in settings.items()]
    return "\n".join(lines) + "\n"


def toml_value(value: object) -> str:
    match value:
        case dict():
            return "{" + ", ".join(f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
        case list() | tuple():
            return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
