import contextlib
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import DataElement, dcmread
from pydicom.uid import CTImageStorage, RawDataStorage

from node.protocols import Code, Output, deviations, is_non_patient, read_protocol, read_references
from node.protocols.example import head_ct_study
from tests.protocols.objects import (
    CLASSES,
    STORAGE,
    constraint,
    defined,
    encoded,
    full_reconstruction,
    item,
    performed,
    received,
    reference,
)

HEAD_CT = [
    (1, "To PACS", (1, 2), (1, 2), ["MHPACS"]),
    (2, "To 3D", (), (2,), ["3DWS"]),
    (3, "Raw Data Archive", (3,), (), ["RAWCACHE"]),
]


def storage_of(protocol):
    return [
        (
            each.number,
            each.name,
            each.acquisitions,
            each.reconstructions,
            [out.address for out in each.outputs],
        )
        for each in protocol.storage_elements
    ]


def faults_of(protocol):
    return [fault.attribute.rpartition(".")[2] for fault in protocol.faults if not fault.tolerated]


@pytest.mark.parametrize("kind", ["defined", "performed"])
def test_the_generated_example_has_the_standards_storage_elements(kind):
    protocol = read_protocol(received(head_ct_study()[kind]))
    assert (protocol.kind, storage_of(protocol), protocol.faults) == (kind, HEAD_CT, ())


def test_the_liberties_of_the_standards_example_are_reported_and_understood(corpus):
    plan, done = (
        read_protocol(dcmread(corpus / "protocols" / f"{kind}.dcm")) for kind in ("defined", "performed")
    )
    assert storage_of(plan) == storage_of(done) == HEAD_CT
    assert plan.reconstructions[1].series_description == "Brain Volume"
    assert plan.acquisitions[1].series_description == "Localizer AP"
    assert [fault.tolerated for fault in plan.faults] == [True] * 6
    assert deviations(plan, done) == ()


def test_the_enclosing_item_says_which_element_a_constraint_is_about():
    stray = constraint("RequestedSeriesDescription", "EQUAL", "Thin")  # points to item 1
    protocol = read_protocol(defined(reconstruction=[[], [stray]]))
    assert [each.series_description for each in protocol.reconstructions] == ["", "Thin"]
    assert [fault.tolerated for fault in protocol.faults] == [True]


def test_a_reconstruction_keeps_every_attribute():
    given = full_reconstruction()
    (element,) = read_protocol(received(performed(reconstruction=[given]))).reconstructions
    values = {each.path: each.values for each in element.parameters}
    assert {each.keyword for each in given} <= set(values)
    assert values["ReconstructionStartLocationSequence[1].OffsetDistance"] == (-10.0,)
    assert values["ReconstructionAlgorithmSequence[1].AlgorithmFamilyCodeSequence"] == (
        Code("113963", "DCM"),
    )
    assert values["ReconstructionFieldOfView"] == (240.0, 200.0)
    assert (element.window, element.content_qualification) == ((35.0, 80.0), "RESEARCH")


def test_a_defined_window_is_the_fixed_or_the_recommended_one():
    window = [
        constraint("WindowCenter", "EQUAL", "40"),
        constraint("WindowWidth", "LESS_THAN", "500", default="80"),
    ]
    vague = [window[0], constraint("WindowWidth", "LESS_THAN", "500")]
    assert [
        read_protocol(defined(reconstruction=[each])).reconstructions[0].window for each in (window, vague)
    ] == [
        (40.0, 80.0),
        None,
    ]


@pytest.mark.parametrize("kind", ["defined", "performed"])
@pytest.mark.parametrize(
    ("keyword", "value", "verdict"),
    [
        ("SliceThickness", "5.00", "met"),
        ("SliceThickness", 0.5, "violated"),
        ("SliceThickness", None, "unknown"),
        ("SliceThickness", "thick", "unknown"),
        ("ConvolutionKernel", ["H30", "2"], "met"),
        ("ImageFilter", "SMOOTH", "unknown"),
    ],
)
def test_an_element_says_whether_a_value_fits(kind, keyword, value, verdict):
    assert read_protocol(head_ct_study()[kind]).reconstructions[0].fits(keyword, value) == verdict


def test_an_unconstrained_attribute_is_no_evidence_of_a_fit():
    protocol = read_protocol(defined(reconstruction=[[constraint("Rows", "UNCONSTRAINED")]]))
    assert protocol.reconstructions[0].fits("Rows", 512) == "unknown"


@pytest.mark.parametrize("modality", ["CT", "XA"])
def test_a_performed_storage_element_has_beams_another_source_and_three_kinds_of_output(modality):
    earlier = performed(modality=modality)
    outputs = [
        item(
            ReferencedSOPClassUID=RawDataStorage,
            DICOMStorageSequence=[item(DestinationAE="A"), item(DestinationAE=" B ")],
            STOWRSStorageSequence=[item(StorageURL="http://127.0.0.1/dicom-web")],
        ),
        item(XDSStorageSequence=[item(RepositoryUniqueID="1.2", HomeCommunityID="1.3")]),
    ]
    given = reference(
        earlier,
        SourceAcquisitionProtocolElementNumber=3,
        SourceAcquisitionBeamNumber=[1, 2],
        OutputInformationSequence=outputs,
    )
    protocol = read_protocol(received(performed(modality=modality, storage=[given])))
    (element,) = protocol.storage_elements
    assert (protocol.modality, element.beams, element.source_uid) == (
        modality,
        (1, 2),
        earlier.SOPInstanceUID,
    )
    assert element.outputs == (
        Output("dicom", "A", (RawDataStorage,)),
        Output("dicom", "B", (RawDataStorage,)),
        Output("stow-rs", "http://127.0.0.1/dicom-web", (RawDataStorage,)),
        Output("xds", "1.2", home_community="1.3"),
    )


def destination(kind, *values, output=1, **more):
    at = [(STORAGE, 1), ("OutputInformationSequence", output), ("DICOMStorageSequence", 1)]
    return constraint("DestinationAE", kind, *values, at=at, **more)


def outputs_of(*constraints):
    return read_protocol(received(defined(storage=[list(constraints)]))).storage_elements[0].outputs


@pytest.mark.parametrize(
    ("demand", "address"),
    [
        (destination("EQUAL", "A"), "A"),
        (destination("MEMBER_OF", "A"), "A"),
        (destination("MEMBER_OF", "A", "B", default="B"), "B"),
        (destination("NOT_MEMBER_OF", "A", default="B"), "B"),
        (destination("UNCONSTRAINED", default="B"), "B"),
        (destination("MEMBER_OF", "A", "B"), ""),
        (destination("MEMBER_OF", "A", "B", default="C"), ""),
        (destination("NOT_MEMBER_OF", "A"), ""),
        (destination("NOT_MEMBER_OF", "A", default="A"), ""),
        (destination("UNCONSTRAINED"), ""),
        (destination("EQUAL"), ""),
    ],
)
def test_a_defined_destination_is_one_address_or_unresolved_with_a_reason(demand, address):
    (output,) = outputs_of(demand)
    assert (output.address, bool(output.unresolved)) == (address, not address)


def test_a_class_filter_holds_for_its_own_output_only():
    def on_class(kind, value, *output):
        at = [(STORAGE, 1), *[("OutputInformationSequence", position) for position in output]]
        return constraint("ReferencedSOPClassUID", kind, value, at=at)

    outputs = outputs_of(
        *(destination("EQUAL", title, output=number) for number, title in enumerate("ABC", 1)),
        on_class("EQUAL", CLASSES["CT performed"]),
        on_class("EQUAL", RawDataStorage, 2),
        on_class("NOT_MEMBER_OF", RawDataStorage, 3),
    )
    assert [each.address for each in outputs if each.takes(CTImageStorage)] == ["A", "C"]
    assert [each.address for each in outputs if each.takes(RawDataStorage)] == ["A", "B"]


def test_an_image_names_its_protocols_and_elements():
    study = head_ct_study()
    assert [(each.kind, each.uid, each.reconstructions) for each in read_references(study["thin-1"])] == [
        (kind, study[kind].SOPInstanceUID, (2,)) for kind in ("performed", "defined")
    ]


def test_a_performed_protocol_does_not_refer_to_the_patients_earlier_procedures():
    plan = defined()
    done = performed(plan, ReferencedPerformedProtocolSequence=[reference(performed())])
    assert [each.uid for each in read_references(done)] == [plan.SOPInstanceUID]


def test_only_performed_protocols_belong_to_a_patient():
    assert [name for name, uid in CLASSES.items() if not is_non_patient(uid)] == [
        "CT performed",
        "XA performed",
    ]


@pytest.mark.parametrize(
    ("attribute", "spoilt"),
    [
        ("OutputInformationSequence", DataElement("OutputInformationSequence", "LO", "3DWS")),
        ("OutputInformationSequence", DataElement("OutputInformationSequence", "SQ", [])),
        ("DICOMStorageSequence", DataElement("OutputInformationSequence", "SQ", [item()])),
        ("ProtocolElementNumber", DataElement("ProtocolElementNumber", "LO", "two")),
        ("ProtocolElementNumber", DataElement("ProtocolElementNumber", "US", 1)),
        ("SourceReconstructionProtocolElementNumber", DataElement(0x0018993A, "US", 9)),
        ("SourceReconstructionProtocolElementNumber", DataElement(0x0018993A, "US", None)),
    ],
)
def test_a_faulty_attribute_is_named_and_the_other_elements_still_work(attribute, spoilt):
    dataset = head_ct_study()["performed"]
    dataset.StorageProtocolElementSequence[1].add(spoilt)
    protocol = read_protocol(received(dataset))
    assert set(faults_of(protocol)) == {attribute}
    assert storage_of(protocol)[::2] == HEAD_CT[::2]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=60)
@given(st.sampled_from(["defined", "performed"]), st.data())
def test_no_damage_to_a_protocol_makes_reading_or_checking_it_raise(study_bytes, kind, data):
    damaged = bytearray(study_bytes[kind])
    for position, byte in data.draw(
        st.lists(st.tuples(st.integers(400, len(damaged) - 1), st.integers(0, 255)), min_size=1, max_size=12)
    ):
        damaged[position] = byte
    dataset = None
    with contextlib.suppress(Exception):
        dataset = dcmread(BytesIO(damaged))
    if dataset is None:
        return
    read = {name: study_bytes[f"{name} value"] for name in ("defined", "performed")} | {
        kind: read_protocol(dataset)
    }
    assert all(deviation.verdict != "met" for deviation in deviations(read["defined"], read["performed"]))
    assert all(each.uid for each in read_references(dataset))


@pytest.fixture(scope="module")
def study_bytes():
    study = head_ct_study()
    kinds = ("defined", "performed")
    return {kind: encoded(study[kind]) for kind in kinds} | {
        f"{kind} value": read_protocol(study[kind]) for kind in kinds
    }


@pytest.mark.parametrize("keyword", ["SelectorAttribute", "SelectorSequencePointer"])
@pytest.mark.parametrize(("vr", "value"), [("SS", -1), ("UV", 2**40), ("LO", "Rows")])
def test_a_selector_that_is_no_tag_costs_only_its_constraint(keyword, vr, value):
    faulty = constraint("Rows", "EQUAL", 512)
    faulty.add(DataElement(keyword, vr, value))
    protocol = read_protocol(
        received(defined(reconstruction=[[faulty, constraint("Columns", "EQUAL", 512)]]))
    )
    assert (faults_of(protocol), len(protocol.reconstructions[0].constraints)) == ([keyword], 1)
