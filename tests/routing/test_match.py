from io import BytesIO
from pathlib import Path
from struct import pack

import pytest
from pydicom import dcmread
from pydicom.data import get_charset_files, get_testdata_file
from pydicom.uid import CTImageStorage

from node.pixels import read_header
from node.routing import Facts, decide
from tests.routing.site import Received, as_received, item, names, site


def matches(match, dataset, source="10.1.2.3"):
    settings = site({"match": match, "send_to": "pacs"}, default=[])
    facts = Facts(dataset, CTImageStorage, "MAMMO_1 ", "GATE", source)
    return names(decide(facts, Received(), settings)) == {"pacs"}


def sample():
    dataset = item(
        Modality="CT",
        ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
        SeriesDescription=" Head [std] 1.0",
        StudyID="0012",
        AccessionNumber="",
        PatientName="PHANTOM^HEAD^^",
        PatientAge="018M",
        StudyDate="20240229",
        SliceThickness="5.0",
        WindowCenter=[40, 700],
        RecommendedDisplayFrameRateInFloat=0.6,
        RequestAttributesSequence=[item(RequestedProcedureID="A"), item(RequestedProcedureID="B")],
        SharedFunctionalGroupsSequence=[item(CTReconstructionSequence=[item(ConvolutionKernel="H30")])],
        PerFrameFunctionalGroupsSequence=[
            item(FrameContentSequence=[item(StackID=stack)]) for stack in ("first", "second")
        ],
    )
    dataset.private_block(0x0029, "OTHER", create=True).add_new(0x01, "LO", "decoy")
    block = dataset.private_block(0x0029, "ACME 1.0", create=True)
    block.add_new(0x01, "LO", ["stroke", "urgent"])
    block.add_new(0x02, "SQ", [item(CodeValue="X1")])
    return dataset


@pytest.mark.parametrize("form", ["in memory", "explicit", "implicit"])
@pytest.mark.parametrize(
    ("key", "holds", "fails"),
    [
        ("Modality", "ct", "C"),
        ("(0008,0060)", ["MR", "CT"], ["MR", "US"]),
        ("SeriesDescription", "head*", "head"),
        ("SeriesDescription", "Head [std] ?.0", "Head s 1.0"),
        ("SeriesDescription", {"regex": r"head.*\d"}, {"regex": "Head"}),
        ("SeriesDescription", {"text": "Head*", "not": "*scout*"}, {"text": "Head*", "not": "*std*"}),
        ("StudyID", "0012", "12"),
        ("SliceThickness", "5", "5.1"),
        ("SliceThickness", {"min": 5, "max": 5}, {"max": 4.99}),
        ("SliceThickness", [{"max": 1}, {"min": 3}], {"not": {"min": 3}}),
        ("RecommendedDisplayFrameRateInFloat", {"max": 0.6}, {"min": 0.61}),
        ("WindowCenter", {"min": 600}, {"min": 100, "max": 600}),
        ("Modality", {"not": {"min": 0}}, {"min": 0}),
        ("ImageType", "AXIAL", "LOCALIZER"),
        ("ImageType", {"not": "LOCALIZER"}, {"not": ["DERIVED", "AXIAL"]}),
        ("ImageType", "ORIGINAL\\*\\AXIAL", "PRIMARY\\AXIAL"),
        ("PatientName", "phantom^head", "phantom"),
        ("PatientAge", {"max": 2}, {"max": "017M"}),
        ("StudyDate", {"min": "20240101"}, {"max": "20231231"}),
        ("AccessionNumber", {"present": True}, {"present": False}),
        ("AccessionNumber", "", "?*"),
        ("BodyPartExamined", {"present": False}, {"present": True}),
        ("BodyPartExamined", [{"present": False}, "HEAD"], "*"),
        ("BodyPartExamined", [{"present": False}, {"not": "HEAD"}], {"not": "HEAD"}),
        ("RequestAttributesSequence.RequestedProcedureID", "B", {"not": "B"}),
        ("RequestedProcedureID", {"present": False}, "A"),
        ("ConvolutionKernel", "H30", "B30"),
        ("CTReconstructionSequence.ConvolutionKernel", "H30", "B30"),
        ("StackID", "second", {"not": "second"}),
        ('(0029,"ACME 1.0",01)', "urgent", "decoy"),
        ("(0029,1001)", "decoy", "urgent"),
        ('(0029,"ACME 1.0",02).CodeValue', "X1", "X2"),
        ('(0029,"ABSENT",01)', {"present": False}, "*"),
        ("calling_ae", "mammo_?", "MAMMO"),
        ("called_ae", "GATE", {"not": "GATE"}),
        ("source", "10.1.0.0/16", "10.2.0.0/16"),
        ("source", ["::1", "10.1.2.3"], "10.1.2.30"),
        ("source", "10.1.*", {"not": "10.0.0.0/8"}),
        ("protocol", {"present": False}, "*"),
    ],
)
def test_a_condition(key, holds, fails, form):
    dataset = sample() if form == "in memory" else as_received(sample(), implicit=form == "implicit")
    assert matches({key: holds}, dataset)
    assert not matches({key: fails}, dataset)


def test_all_entries_must_hold():
    assert matches({"Modality": "CT", "StudyID": "0012"}, sample())
    assert not matches({"Modality": "CT", "StudyID": "13"}, sample())


def test_an_ipv4_sender_on_an_ipv6_socket_is_known_by_its_ipv4_address():
    assert matches({"source": "10.1.0.0/16"}, sample(), source="::ffff:10.1.2.3")


def test_the_transfer_syntax_is_found_in_the_file_meta_information():
    dataset = read_header(Path(get_testdata_file("JPEG2000.dcm")))
    assert matches({"TransferSyntaxUID": "1.2.840.10008.1.2.4.91"}, dataset)


def test_asking_for_pixel_data_does_not_load_it(tmp_path):
    dataset = dcmread(get_testdata_file("CT_small.dcm"))
    dataset.PixelData = bytes(1 << 20)
    dataset.save_as(tmp_path / "big.dcm")
    header = read_header(tmp_path / "big.dcm")
    assert matches({"PixelData": {"present": True}}, header)
    assert header.get_item("PixelData", keep_deferred=True).value is None


def encoded(*elements):
    body = b"".join(
        pack("<HH2sH", group, number, vr, len(value)) + value for group, number, vr, value in elements
    )
    return read_header(BytesIO(body))


def described(character_set, description):
    return encoded((8, 5, b"CS", character_set), (8, 0x60, b"CS", b"CT"), (8, 0x103E, b"LO", description))


@pytest.mark.parametrize(
    ("character_set", "description", "wanted"),
    [
        (b"ISO_IR 100", b"Sch\xe4del ", "SCHÄDEL"),
        (b"ISO_IR 144", b"Sch\xe4del ", "Schфdel"),  # the same bytes
        (b"ISO_IR 192", "Scha\u0308del ".encode(), "schädel"),
        (b"ISO 2022 IR 100\\ISO 2022 IR 144 ", b"CT \x1b-L\xb3\xde\xdb\xde\xd2\xd0", "ct голова"),
        (b"\\ISO 2022 IR 87 ", b"\x1b$BF,It\x1b(B", "頭部"),
        (b"GB18030 ", "头部".encode("gb18030"), "头?"),
    ],
)
def test_rules_see_decoded_text(character_set, description, wanted):
    assert matches({"SeriesDescription": wanted}, described(character_set, description))


@pytest.mark.parametrize("name", ["Yamada^Tarou", "山田^太郎", "やまだ^*"])
def test_a_name_is_matched_in_each_of_its_scripts(name):
    assert matches({"PatientName": name}, read_header(Path(get_charset_files("chrH31.dcm")[0])))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("character_set", [b"ISO_IR 192", b"ISO IR 100", b"KLINGON ", b"\xff\x00", b"hex "])
def test_text_that_cannot_be_decoded_blocks_nothing(character_set):
    dataset = described(character_set, b"\xff\xfe\x1b$\x80 ")
    assert not matches({"SeriesDescription": "Head"}, dataset)
    assert matches({"Modality": "CT", "SeriesDescription": {"present": True}}, dataset)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_values_that_break_their_vr_block_nothing():
    dataset = encoded(
        (8, 0x60, b"CS", b"CT"), (0x18, 0x50, b"DS", b"thin"), (0x28, 0x10, b"US", b"\x01\x02\x03")
    )
    assert not matches({"SliceThickness": {"max": 1}}, dataset)
    assert not matches({"Rows": {"min": 0}}, dataset)
    assert matches({"Modality": "CT"}, dataset)
