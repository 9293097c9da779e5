import pytest

from node.protocols import deviations, read_protocol
from node.protocols.example import head_ct_study
from tests.protocols.objects import RECONSTRUCTIONS, constraint, defined, item, performed, reference


def check(plan, done):
    return deviations(read_protocol(plan), read_protocol(done))


def planned(number, thickness, name=None):
    at = [(RECONSTRUCTIONS, number)]
    named = [constraint("ProtocolElementName", "EQUAL", name, at=at)] if name else []
    return [*named, constraint("SliceThickness", "EQUAL", thickness, at=at)]


def run(thickness, name="", **more):
    return item(SliceThickness=thickness, ProtocolElementName=name, **more)


def summary(found):
    return [
        (each.element_number, each.performed_number, each.verdict)
        for each in found
        if each.attribute == "SliceThickness"
    ]


def test_a_study_performed_as_defined_has_no_deviations():
    study = head_ct_study()
    assert check(study["defined"], study["performed"]) == ()


def test_a_deviation_has_attribute_constraint_actual_value_and_significance():
    study = head_ct_study()
    study["performed"].ReconstructionProtocolElementSequence[1].SliceThickness = "1.25"
    (found,) = check(study["defined"], study["performed"])
    assert (found.attribute, found.constraint, found.actual) == ("SliceThickness", "0.5", "1.25")
    assert (found.element, found.is_failure) == ('reconstruction element 2 "Volume"', True)


def test_elements_that_ran_in_another_order_do_not_deviate():
    study = head_ct_study()
    done = study["performed"]
    thick, thin = done.ReconstructionProtocolElementSequence
    thin.ProtocolElementNumber, thick.ProtocolElementNumber = 1, 2
    done.ReconstructionProtocolElementSequence = [thin, thick]
    (wrong,) = check(study["defined"], done)  # the 3D workstation now gets the thick slices
    assert (wrong.attribute, wrong.element_number) == ("SourceReconstructionProtocolElementNumber", 2)
    done.StorageProtocolElementSequence[1].SourceReconstructionProtocolElementNumber = 1
    assert check(study["defined"], done) == ()


def test_a_repeated_element_is_checked_each_time():
    plan = defined(reconstruction=[planned(1, "5", "Thick"), planned(2, "1", "Thin")])
    done = performed(plan, reconstruction=[run("5", "Thick"), run("4", "Thick"), run("1", "Thin")])
    assert summary(check(plan, done)) == [(1, 2, "violated")]


def test_a_skipped_element_cannot_be_judged_and_shifts_no_other():
    plan = defined(reconstruction=[planned(1, "5", "Thick"), planned(2, "1", "Thin")])
    assert summary(check(plan, performed(plan, reconstruction=[run("1", "Thin")]))) == [(1, None, "unknown")]


@pytest.mark.parametrize(
    ("runs", "expected"),
    [(["5", "2"], [(2, 2, "violated")]), (["1"], [(1, None, "unknown"), (2, None, "unknown")])],
)
def test_nameless_elements_pair_by_number_only_when_none_is_missing(runs, expected):
    plan = defined(reconstruction=[planned(1, "5"), planned(2, "1")])
    assert summary(check(plan, performed(plan, reconstruction=[run(each) for each in runs]))) == expected


def test_an_xa_element_names_the_defined_one_that_it_carried_out():
    plan = defined(modality="XA", reconstruction=[planned(1, "5"), planned(2, "1")])
    link = [reference(plan, SourceReconstructionProtocolElementNumber=2)]
    done = performed(modality="XA", reconstruction=[run("3", ReferencedDefinedProtocolSequence=link)])
    assert read_protocol(done).defined_uids == (plan.SOPInstanceUID,)
    assert summary(check(plan, done)) == [(1, None, "unknown"), (2, 1, "violated")]


def test_a_changed_destination_is_a_deviation():
    study = head_ct_study()
    output = study["performed"].StorageProtocolElementSequence[1].OutputInformationSequence[0]
    output.DICOMStorageSequence[0].DestinationAE = "OTHER"
    (found,) = check(study["defined"], study["performed"])
    assert (found.attribute, found.constraint, found.actual) == ("DestinationAE", "3DWS", "OTHER")


@pytest.mark.parametrize(("age", "expected"), [("040Y", []), ("030M", [("patient", "violated")])])
def test_the_patient_is_checked_too(age, expected):
    plan = defined(PatientSpecificationSequence=[constraint("PatientAge", "GREATER_THAN", "016Y", at=())])
    assert [(each.element, each.verdict) for each in check(plan, performed(plan, PatientAge=age))] == expected


def test_sources_in_another_performed_protocol_cannot_be_judged():
    study = head_ct_study()
    study["performed"].StorageProtocolElementSequence[1].update(reference(performed()))
    (found,) = check(study["defined"], study["performed"])
    assert (found.verdict, found.attribute) == ("unknown", "SourceReconstructionProtocolElementNumber")


def test_a_patients_name_stays_out_of_the_deviations():
    plan = defined(PatientSpecificationSequence=[constraint("PatientName", "EQUAL", "PHANTOM^A", at=())])
    (found,) = check(plan, performed(plan, PatientName="PHANTOM^B"))
    assert (found.verdict, found.actual) == ("unknown", "")
