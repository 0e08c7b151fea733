import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from helpers import SHARED, need
from hypothesis import HealthCheck, settings

from sidestep.routes.storage import Library

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    need(SHARED.is_dir(), "the folder ../shared with the public captures and scenes is absent")
    return SHARED


@pytest.fixture
def library(tmp_path):
    return Library(tmp_path / "routes")


@pytest.fixture(autouse=True)
def private_data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
