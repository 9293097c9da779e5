import numpy as np
import pydicom
import pytest
from pydicom import uid

from node.deliver.outgoing import CannotConvert, CannotPrepare, candidate_syntaxes, prepared
from node.settings import Destination, Limits
from tests.pixels.files import part10, phantom, saved
from tests.support.peers import data_set_bytes
from tests.support.samples import sample

EXPLICIT, IMPLICIT = uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian
EDITS = [{"set": "StudyID", "value": "7"}]


def destination(**more):
    return Destination.model_validate({"ae_title": "PACS", "host": "127.0.0.1", "port": 104, **more})


@pytest.fixture
def prepare(tmp_path):
    """Gives what would be sent, and its bytes."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()

    def run(path, target=None, limits=None, **more):
        stored = pydicom.filereader.read_file_meta_info(path).TransferSyntaxUID
        offset = path.stat().st_size - len(data_set_bytes(path))
        with prepared(
            path, offset, stored, target or stored, destination(**more), scratch, limits
        ) as outgoing:
            assert not list(scratch.iterdir())
            data = outgoing.data.read()
        assert outgoing.length == len(data)
        return outgoing, data

    return run


@pytest.mark.parametrize(
    ("stored", "choice", "expected"),
    [
        (EXPLICIT, "as-received", (EXPLICIT, IMPLICIT)),
        (IMPLICIT, "as-received", (IMPLICIT, EXPLICIT)),
        (uid.JPEG2000, "as-received", (uid.JPEG2000, EXPLICIT, IMPLICIT)),
        (IMPLICIT, "uncompressed", (IMPLICIT, EXPLICIT)),
        (uid.ExplicitVRBigEndian, "uncompressed", (EXPLICIT, IMPLICIT, uid.ExplicitVRBigEndian)),
        (uid.JPEGBaseline8Bit, "uncompressed", (EXPLICIT, IMPLICIT, uid.JPEGBaseline8Bit)),
        (EXPLICIT, "jpeg-ls", (uid.JPEGLSLossless, EXPLICIT, IMPLICIT)),
        (IMPLICIT, "jpeg-2000", (uid.JPEG2000Lossless, IMPLICIT, EXPLICIT)),
        (uid.RLELossless, "htj2k", (uid.HTJ2KLossless, uid.RLELossless, EXPLICIT, IMPLICIT)),
        (uid.RLELossless, "rle", (uid.RLELossless, EXPLICIT, IMPLICIT)),
        (uid.JPEGBaseline8Bit, "jpeg-ls", (uid.JPEGBaseline8Bit, EXPLICIT, IMPLICIT)),
        (uid.MPEG4HP41, "uncompressed", (uid.MPEG4HP41,)),
        ("1.2.840.113619.5.2", "rle", ("1.2.840.113619.5.2",)),
    ],
)
def test_candidates_start_with_the_choice_and_end_with_what_everyone_takes(stored, choice, expected):
    assert candidate_syntaxes(stored, destination(transfer_syntax=choice)) == expected


def test_with_nothing_to_change_even_unreadable_bytes_go_as_they_came(prepare, tmp_path):
    (tmp_path / "odd.dcm").write_bytes(part10(EXPLICIT, b"not a data set"))
    outgoing, data = prepare(tmp_path / "odd.dcm")
    assert (data, outgoing.note) == (b"not a data set", "")


def test_the_copy_is_converted_and_edited_and_the_original_stays(prepare, tmp_path):
    path = saved(phantom(np.arange(6, dtype="u2").reshape(1, 2, 3)), tmp_path)
    original = path.read_bytes()
    outgoing, data = prepare(path, uid.RLELossless, edits=EDITS)
    (tmp_path / "sent.dcm").write_bytes(part10(outgoing.transfer_syntax_uid, data))
    sent = pydicom.dcmread(tmp_path / "sent.dcm")
    assert (sent.StudyID, sent.pixel_array.tolist()) == ("7", [[0, 1, 2], [3, 4, 5]])
    assert outgoing.note == "converted from Explicit VR Little Endian to RLE Lossless; 1 edit applied"
    assert (outgoing.sop_class_uid, outgoing.sop_instance_uid) == (None, None)
    assert path.read_bytes() == original


def test_an_edited_uid_is_passed_on_for_the_command(prepare):
    outgoing, _ = prepare(sample("CT_small.dcm"), edits=[{"set": "SOPInstanceUID", "value": "1.2.3"}])
    assert (outgoing.sop_class_uid, outgoing.sop_instance_uid) == (None, "1.2.3")


@pytest.mark.parametrize("name", ["test-SR.dcm", "rtdose.dcm", "liver_1frame.dcm", "MR_truncated.dcm"])
def test_what_a_codec_cannot_hold_goes_in_the_next_candidate(prepare, name):
    stored = pydicom.filereader.read_file_meta_info(sample(name)).TransferSyntaxUID
    first, second, *_ = candidate_syntaxes(stored, destination(transfer_syntax="jpeg-ls"))
    with pytest.raises(CannotConvert, match="cannot be converted to JPEG-LS"):
        prepare(sample(name), first)
    assert prepare(sample(name), second)[1] == data_set_bytes(sample(name))


@pytest.mark.parametrize(
    ("name", "target", "edits", "cause"),
    [
        ("CT_small.dcm", IMPLICIT, [{"set": "StudyDate", "value": "soon"}], "edit 1"),
        ("rtplan_truncated.dcm", None, EDITS, "cannot be edited: .*truncated"),
    ],
)
def test_a_failed_edit_is_final(prepare, name, target, edits, cause):
    with pytest.raises(CannotPrepare, match=cause) as caught:
        prepare(sample(name), target, edits=edits)
    assert not isinstance(caught.value, CannotConvert)


def test_the_limits_of_the_settings_hold(prepare):
    with pytest.raises(CannotConvert, match="inflates to more than the limit of 100000"):
        prepare(sample("image_dfl.dcm"), EXPLICIT, Limits(inflated_size=100_000))


def test_trouble_with_the_disk_is_not_blamed_on_the_instance(tmp_path):
    with (
        pytest.raises(FileNotFoundError),
        prepared(tmp_path / "gone", 0, EXPLICIT, IMPLICIT, destination(), tmp_path),
    ):
        pass
