import pytest

from tests.web import hospital as building


@pytest.fixture(scope="package")
def hospital(tmp_path_factory):
    """Shared, so a test leaves its studies as it found them, or brings its own."""
    with building.hospital(tmp_path_factory.mktemp("hospital")) as running:
        yield running


@pytest.fixture
def as_viewer(hospital):
    with hospital.client("viewer") as client:
        yield client


@pytest.fixture
def as_operator(hospital):
    with hospital.client("operator") as client:
        yield client
