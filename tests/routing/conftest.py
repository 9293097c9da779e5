import pytest

from node.protocols.example import head_ct_study


@pytest.fixture
def study():
    return head_ct_study(8, thick=1, thin=1)


@pytest.fixture
def thin(study):
    """A slice of reconstruction 2, which goes to pacs and 3d."""
    return study["thin-1"]


@pytest.fixture
def defined(study):
    return study["defined"]


@pytest.fixture
def performed(study):
    return study["performed"]
