import pytest
from pynetdicom import sop_class
from pynetdicom.pdu import A_ASSOCIATE_AC

from node.dimse import is_storage
from tests.dimse.harness import ACCEPT, BIG_ENDIAN, CT, EXPLICIT, IMPLICIT, VERIFICATION, Wire, item, pdu

JPEG, JPEG_LS, JPEG_2000, MPEG = (f"1.2.840.10008.1.2.4.{number}" for number in (50, 80, 91, 102))
VIDEO = "1.2.840.10008.5.1.4.1.1.77.1.1.1"


def results(node, *proposals, **more):
    """The accepted syntax of each context, or the reason for refusing it."""
    with Wire.associate(node.port, *proposals, **more) as wire:
        acceptance = A_ASSOCIATE_AC()
        acceptance.decode(pdu(ACCEPT, wire.acceptance))
    return [context.result or context.transfer_syntax for context in acceptance.presentation_context]


@pytest.mark.parametrize(
    ("proposal", "chosen"),
    [
        ((CT, IMPLICIT, EXPLICIT), EXPLICIT),
        ((CT, BIG_ENDIAN, EXPLICIT), EXPLICIT),
        ((CT, IMPLICIT, BIG_ENDIAN), BIG_ENDIAN),
        ((CT, IMPLICIT), IMPLICIT),
        ((CT, JPEG_LS, EXPLICIT), JPEG_LS),
        ((CT, EXPLICIT, JPEG_LS), EXPLICIT),
        ((CT, JPEG, IMPLICIT), IMPLICIT),
        ((CT, JPEG_2000, JPEG_LS), JPEG_LS),
        ((CT, JPEG, JPEG_2000), JPEG),
        ((CT, "1.2.3.999", IMPLICIT), IMPLICIT),
        ((CT, "1.2.3.999"), "1.2.3.999"),
        ((CT, MPEG, EXPLICIT), EXPLICIT),
        ((VIDEO, MPEG, EXPLICIT), MPEG),
        ((CT,), 4),
        ((VERIFICATION, JPEG), 4),
        ((VERIFICATION, JPEG_LS, IMPLICIT), IMPLICIT),
    ],
)
def test_the_choice_of_transfer_syntax(node, proposal, chosen):
    assert results(node, proposal) == [chosen]


def test_implicit_files_keep_a_context_when_explicit_has_its_own(node):
    assert results(node, (CT, EXPLICIT), (CT, BIG_ENDIAN, IMPLICIT)) == [EXPLICIT, IMPLICIT]


def test_just_the_storage_classes_among_those_of_pynetdicom_are_stored():
    known = {name: uid for name, uid in vars(sop_class).items() if isinstance(uid, sop_class.SOPClass)}
    services = ("StorageServiceClass", "NonPatientObjectStorageServiceClass")
    expected = {name for name, uid in known.items() if uid.service_class.__name__ in services}
    assert len(expected) > 170
    assert {name for name, uid in known.items() if is_storage(uid)} - {
        "MediaStorageDirectoryStorage"
    } == expected


def test_protocol_and_private_classes_are_accepted_and_other_services_are_not(node):
    stored = [f"1.2.840.10008.5.1.4.1.1.200.{number}" for number in (1, 2, 3, 7, 8)] + ["1.3.12.2.1107.5.9.1"]
    refused = ["1.2.840.10008.5.1.4.1.2.2.1", "1.2.840.10008.5.1.4.31", "1.2.840.10008.5.1.1.9"]
    refused += ["1.2.840.10008.5.1.4.1.1.200.4", "1.2.840.10008.1.20.1", ""]
    assert results(node, *[(uid, EXPLICIT) for uid in stored + refused]) == [EXPLICIT] * 6 + [3] * 6


@pytest.mark.filterwarnings("ignore:.*VR UI")
def test_an_odd_uid_costs_at_most_its_own_context(node):
    proposals = [
        ("1." * 35, EXPLICIT),
        ("1.2.03", EXPLICIT),
        ("1.2/3", EXPLICIT),
        (CT + "\0", EXPLICIT + "\0"),
    ]
    assert results(node, *proposals) == [3, EXPLICIT, EXPLICIT, EXPLICIT]


def test_unknown_and_faulty_user_information_is_ignored(node):
    user = item(0x55, "A VERSION NAME THAT IS TOO LONG") + item(0x7F, "unknown") + item(0x54, b"\xff")
    assert results(node, (CT, EXPLICIT), user=user) == [EXPLICIT]


@pytest.mark.parametrize(("title", "seen"), [(b"", ""), (b"CT\0\0", "CT"), (b"\x1b[2J\n\xfc", "?[2J??")])
def test_an_odd_ae_title_is_accepted_and_made_printable(node, title, seen):
    assert results(node, (CT, EXPLICIT), calling=title) == [EXPLICIT]
    assert node.events[0].sender.calling_ae == seen
