import random
from contextlib import ExitStack

import pytest
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from structlog.testing import capture_logs

from tests.dimse.harness import CT, EXPLICIT, Node


@pytest.fixture
def logs():
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def start(logs):
    """Starts servers, and fails the test if one of them meets an error of its own."""
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Node(**options))
    assert [entry for entry in logs if entry["log_level"] == "error"] == []


@pytest.fixture
def node(start):
    return start()


@pytest.fixture
def make_file(tmp_path):
    def make(uid="1.2.3.4", *, sop_class=CT, syntax=EXPLICIT, size=1000):
        dataset = Dataset()
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = syntax
        dataset.SOPClassUID, dataset.SOPInstanceUID = sop_class, uid
        dataset.PatientName, dataset.PatientID = "PHANTOM^HEAD", "PHANTOM"
        dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.2.1", "1.2.2"
        dataset.private_block(0x0029, "PHANTOM", create=True).add_new(
            1, "OB", random.Random(uid).randbytes(size)
        )
        path = tmp_path / f"{uid}.dcm"
        dataset.save_as(path, enforce_file_format=True)
        return path

    return make
