"""Breaches of the DX Image Module (PS3.3 C.8.11.3) by X-ray, mammography and intra-oral images.

A contradicting shape and unpaired windows are faults in any image, so their readers warn of them.
"""

from node.render import limits
from node.render.attributes import Attributes, named, shown

_FOR_PRESENTATION = tuple(f"1.2.840.10008.5.1.4.1.1.1.{family}" for family in (1, 2, 3))
FOR_PROCESSING = tuple(f"{uid}.1" for uid in _FOR_PRESENTATION)
SOP_CLASSES = _FOR_PRESENTATION + FOR_PROCESSING


def check(image: Attributes) -> None:
    def breach(key: str, found: object, wanted: str) -> None:
        state = (
            "missing" if found in (None, "") else f"{found:g}" if isinstance(found, float) else shown(found)
        )
        image.warn(f"{named(key)} is {state}; the DX Image Module needs {wanted}")

    bits = image.integer("BitsStored") or 0
    if not 6 <= bits <= 16:
        breach("BitsStored", bits, "6 to 16")
    allowed = {
        "SamplesPerPixel": (1,),
        "BitsAllocated": (8, 16),
        "HighBit": (bits - 1,),
        "PixelRepresentation": (0,),
        "RescaleSlope": (1,),
        "RescaleIntercept": (0,),
    }
    for key, values in allowed.items():
        if (found := image.number(key)) not in values:
            breach(key, found, " or ".join(map(str, values)))
    if (photometric := image.text("PhotometricInterpretation")) not in ("MONOCHROME1", "MONOCHROME2"):
        breach("PhotometricInterpretation", photometric, "MONOCHROME1 or MONOCHROME2")
    if not image.text("PresentationLUTShape"):
        breach("PresentationLUTShape", None, "IDENTITY or INVERSE")
    if image.values("ModalityLUTSequence"):
        breach("ModalityLUTSequence", "present", "the identity")

    intent = "FOR PROCESSING" if image.text("SOPClassUID") in FOR_PROCESSING else "FOR PRESENTATION"
    if (stated := image.text("PresentationIntentType")) != intent:
        breach("PresentationIntentType", stated, f"{intent} in this SOP class")
    tables = image.items("VOILUTSequence")[: limits.VIEWS]
    if (stated or intent) == "FOR PRESENTATION" and not tables and not image.numbers("WindowCenter"):
        breach("WindowCenter", None, "a window or a VOI LUT when FOR PRESENTATION")
    for table in tables:
        if (descriptor := table.integers("LUTDescriptor", 3)) and not 10 <= descriptor[2] <= 16:
            breach("LUTDescriptor", descriptor, "10 to 16 bits for each entry")
