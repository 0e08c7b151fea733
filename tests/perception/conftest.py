import pytest
from sites import Site


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("routes"), {"circle": (18, 2, 0.25), "height": 5})
