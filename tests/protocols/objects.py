"""Protocol objects built attribute by attribute, without the writer under test."""

from io import BytesIO

from pydicom import Dataset, dcmread
from pydicom.datadict import dictionary_VR
from pydicom.tag import Tag
from pydicom.uid import ExplicitVRLittleEndian, generate_uid

CLASSES = {
    name: f"1.2.840.10008.5.1.4.1.1.200.{number}"
    for name, number in {
        "CT defined": 1,
        "CT performed": 2,
        "approval": 3,
        "XA defined": 7,
        "XA performed": 8,
    }.items()
}
ACQUISITIONS = "AcquisitionProtocolElementSequence"
RECONSTRUCTIONS = "ReconstructionProtocolElementSequence"
STORAGE = "StorageProtocolElementSequence"


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def code(value, scheme="DCM", meaning="A concept"):
    return item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def holder(vr, value):
    return item(SelectorCodeSequenceValue=[value]) if vr == "SQ" else item(**{f"Selector{vr}Value": value})


def constraint(attribute, kind, *values, at=((RECONSTRUCTIONS, 1),), vr=None, number=1, default=None, **more):
    vr = vr or dictionary_VR(attribute)
    made = item(SelectorAttribute=Tag(attribute), SelectorAttributeVR=vr, ConstraintType=kind, **more)
    if vr != "SQ":
        made.SelectorValueNumber = number
    if at:
        made.SelectorSequencePointer = [Tag(sequence) for sequence, _ in at]
        made.SelectorSequencePointerItems = [position for _, position in at]
    if values:
        made.ConstraintValueSequence = [
            holder("UI" if kind == "MEMBER_OF_CID" else vr, each) for each in values
        ]
    if default is not None:
        made.RecommendedDefaultValueSequence = [holder(vr, default)]
    return made


def _object(sop_class, **attributes):
    return item(SOPClassUID=CLASSES[sop_class], SOPInstanceUID=generate_uid(), **attributes)


def reference(dataset, **more):
    return item(
        ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID, **more
    )


def defined(*, modality="CT", acquisition=(), reconstruction=(), storage=(), **more):
    """Each element is given as a list of constraints."""
    made = _object(f"{modality} defined", **{"ProtocolName": "Head", **more})
    for kind, elements in {
        "Acquisition": acquisition,
        "Reconstruction": reconstruction,
        "Storage": storage,
    }.items():
        specifications = [
            item(ProtocolElementNumber=number, ParametersSpecificationSequence=constraints)
            for number, constraints in enumerate(elements, 1)
        ]
        if specifications:
            setattr(made, f"{kind}ProtocolElementSpecificationSequence", specifications)
    return made


def performed(*plans, modality="CT", acquisition=(), reconstruction=(), storage=(), **more):
    made = _object(f"{modality} performed", ProtocolName="Head", StudyInstanceUID=generate_uid(), **more)
    made.ReferencedDefinedProtocolSequence = [reference(plan) for plan in plans]
    for sequence, elements in {
        ACQUISITIONS: acquisition,
        RECONSTRUCTIONS: reconstruction,
        STORAGE: storage,
    }.items():
        for number, element in enumerate(elements, 1):
            element.ProtocolElementNumber = number
        if elements:
            setattr(made, sequence, list(elements))
    return made


def assertion(value, at="20240101", until=None):
    made = item(AssertionCodeSequence=[code(value)], AssertionDateTime=at)
    made.AsserterIdentificationSequence = [item(PersonName="PHANTOM^PHYSICIST")]
    if until:
        made.AssertionExpirationDateTime = until
    return made


def approval(subjects, *assertions):
    subjects = [reference(subject) for subject in subjects]
    return _object("approval", ApprovalSubjectSequence=subjects, ApprovalSequence=list(assertions))


def encoded(dataset, syntax=ExplicitVRLittleEndian):
    file = BytesIO()
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(file, enforce_file_format=True)
    return file.getvalue()


def received(dataset, syntax=ExplicitVRLittleEndian):
    return dcmread(BytesIO(encoded(dataset, syntax)))


def location(label, offset):
    return item(
        ReferenceLocationLabel=label,
        ReferenceBasisCodeSequence=[code("128160", meaning="Acquired Volume")],
        ReferenceGeometryCodeSequence=[code("128120", meaning="Plane through Superior Extent")],
        OffsetDistance=offset,
        OffsetDirection="SUPERIOR",
    )


def full_reconstruction():
    """A Performed element with every attribute of PS3.3 C.34.12."""
    return item(
        ProtocolElementName="Transverse",
        ProtocolElementPurpose="Reading",
        ProtocolElementCharacteristicsSummary="Thick",
        SourceAcquisitionProtocolElementNumber=[1, 2],
        SourceAcquisitionBeamNumber=1,
        ReconstructionStartLocationSequence=[location("Skull base", -10.0)],
        ReconstructionEndLocationSequence=[location("Vertex", 5.0)],
        ReconstructionAlgorithmSequence=[
            item(AlgorithmFamilyCodeSequence=[code("113963")], AlgorithmName="Iterate", AlgorithmVersion="2")
        ],
        ConvolutionKernel="H30",
        ConvolutionKernelGroup="BRAIN",
        ReconstructionDiameter="240",
        ReconstructionFieldOfView=[240.0, 200.0],
        ReconstructionTargetCenterPatient=[0.0, 1.5, -2.0],
        ReconstructionTargetCenterLocationSequence=[location("Centre", 0.0)],
        ReconstructionPixelSpacing=[0.46875, 0.46875],
        Rows=512,
        Columns=512,
        ReconstructionAngle=360.0,
        ImageFilter="SMOOTH",
        ImageFilterDescription="Edge-preserving",
        DerivationCodeSequence=[code("113072", meaning="Multiplanar reformatting")],
        SliceThickness="5",
        SpacingBetweenSlices="4.5",
        WindowCenter=["35", "600"],
        WindowWidth=["80", "2000"],
        RequestedSeriesDescription="Head 5 mm",
        ContentQualification="RESEARCH",
    )
