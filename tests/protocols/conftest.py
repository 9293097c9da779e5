import pytest

from node.protocols.example import head_ct_study
from tests.protocols.desk import Desk


@pytest.fixture
def desk(tmp_path, database):
    made = Desk(tmp_path, database=database)
    yield made
    made.close()


@pytest.fixture
def study():
    return head_ct_study()
