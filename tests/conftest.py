import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("DICOM_NODE_CORPUS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("DICOM_NODE_CORPUS does not name a folder of test files")
    return Path(folder).resolve()


@pytest.fixture
def open_gateway(tmp_path):
    """Makes a Gateway from sections of settings."""
    from tests.support.gateway import Gateway

    opened = []

    def open_one(**sections):
        opened.append(Gateway(tmp_path, **sections))
        return opened[-1]

    yield open_one
    for gateway in opened:
        gateway.site.catalog.close()
