import pickle
import shutil

import pytest

from node.protocols.example import head_ct_study
from tests.protocols.desk import Desk


@pytest.fixture
def desk(tmp_path, database, migrated):
    if not database:
        (tmp_path / "data").mkdir(mode=0o700)
        shutil.copy(migrated, tmp_path / "data/catalog.sqlite")
    made = Desk(tmp_path, database=database)
    yield made
    made.close()


@pytest.fixture(scope="session")
def pickled_study():
    return pickle.dumps(head_ct_study())


@pytest.fixture
def study(pickled_study):
    """A copy for each test to change, which is quicker to make than a new study."""
    return pickle.loads(pickled_study)
