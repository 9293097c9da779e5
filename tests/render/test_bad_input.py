"""Whatever an instance holds, the answer is a picture or a RenderError, and nothing large is allocated."""

import copy
import dataclasses
import io
import json
import random
import struct
import tracemalloc

import numpy as np
import pytest
from pydicom import uid
from pydicom.dataelem import RawDataElement
from pydicom.encaps import encapsulate

from node.pixels import Image, PixelError, read_header
from node.render import NotAnImage, Options, RenderError, frame_order, limits, previews, views
from tests.render.builders import (
    As,
    annotation,
    drawn,
    encoded,
    graphic,
    image,
    item,
    layer,
    lut,
    opened,
    overlay,
    palette,
    photoacoustic,
    reference,
    srgb_profile,
    state,
    text,
    warned,
    window,
)

SQUARE = np.arange(64).reshape(8, 8)
CINE = image([SQUARE] * 3, "i2", overlay(8, 8, None, x0100=16, x0102=15), frames=3, BitsStored=12)
SHUTTERS = {
    "ShutterShape": ["RECTANGULAR", "CIRCULAR", "POLYGONAL", "BITMAP"],
    "ShutterLeftVerticalEdge": 1,
    "ShutterRightVerticalEdge": 7,
    "ShutterUpperHorizontalEdge": 1,
    "ShutterLowerHorizontalEdge": 7,
    "CenterOfCircularShutter": [4, 4],
    "RadiusOfCircularShutter": 3,
    "VerticesOfThePolygonalShutter": [1, 1, 8, 2, 4, 8],
    "ShutterOverlayGroup": 0x6000,
    "ShutterPresentationValue": 5,
    "ShutterPresentationColorCIELabValue": [1, 2, 3],
}
MARKS = overlay(8, 8, bytes(range(16)), x0015=2, x0051=1, x1001="A") | overlay(
    8, 8, bytes(8), group=0x6002, x1001="A"
)
RESCALE = {"RescaleSlope": 2, "RescaleIntercept": -9}
SEGMENTS = (0, 1, 0, 1, 3, 65535, 2, 1, 6, 0)
ANNOTATIONS = annotation(
    graphic("POINT", [1, 1]),
    graphic("INTERPOLATED", [1, 1, 5, 2, 3, 7, 1, 1], filled="Y"),
    graphic("CIRCLE", [0.5, 0.5, 0.7, 0.5], "DISPLAY", "Y"),
    graphic(
        "ELLIPSE", [1, 4, 7, 4, 4, 3, 4, 5], LineStyleSequence=[item(PatternOnColorCIELabValue=[1, 2, 3])]
    ),
    text("one\r\ntwo", (1, 1, 7, 7), (4, 4), linked="Y"),
    text("three", anchor=(4, 4)),
    ReferencedImageSequence=[reference(frames=[2])],
)
SEEDS = {
    "mammogram": image(
        SQUARE,
        "u2",
        MARKS,
        SOPClassUID=uid.DigitalMammographyXRayImageStorageForPresentation,
        PresentationIntentType="FOR PRESENTATION",
        PresentationLUTShape="IDENTITY",
        BitsStored=12,
        PixelPaddingValue=As("US", 0),
        PixelPaddingRangeLimit=As("US", 3),
        VOILUTSequence=lut([4, 0, 12], [0, 1, 2, 4095], LUTExplanation="NORMAL"),
        ImagerPixelSpacing=[1, 2],
        LossyImageCompression="01",
        LossyImageCompressionRatio=3,
        **window([5, 6], [7, 8], "SIGMOID"),
        **SHUTTERS,
    ),
    "mr": image(SQUARE, "i2", SOPClassUID=uid.MRImageStorage, BitsStored=9, **RESCALE, **window(5, 7)),
    "tables": image(
        SQUARE,
        "u1",
        ModalityLUTSequence=lut([2, 0, 16], [9, 0]),
        PresentationLUTSequence=lut([2, 0, 8], [0, 9]),
    ),
    "float": image(SQUARE, "f4", FloatPixelPaddingValue=0.0, FloatPixelPaddingRangeLimit=1.0, **RESCALE),
    "ybr": image(
        np.dstack([SQUARE] * 3), "u1", PhotometricInterpretation="YBR_FULL", ICCProfile=srgb_profile()
    ),
    "palette": image(
        SQUARE,
        "u1",
        PhotometricInterpretation="PALETTE COLOR",
        **palette([7, 0, 16], *[SEGMENTS] * 3, "Segmented"),
    ),
    "photoacoustic": photoacoustic(
        [(1, 1, 1), (1, 2, 2)], PixelPresentation="COLOR", **palette([2, 2, 16], *[[0, 999]] * 3)
    ),
    "state": state(
        CINE,
        MARKS,
        area={"PresentationSizeMode": "MAGNIFY", "PresentationPixelMagnificationRatio": 2.0},
        ImageRotation=90,
        ImageHorizontalFlip="Y",
        SoftcopyVOILUTSequence=[item(**window(5, 70))],
        MaskSubtractionSequence=[
            item(
                MaskOperation="AVG_SUB",
                MaskFrameNumbers=1,
                ContrastFrameAveraging=2,
                MaskSubPixelShift=[0.5, 1.0],
            )
        ],
        GraphicAnnotationSequence=[ANNOTATIONS],
        GraphicLayerSequence=[layer("A", 1, 999)],
        **RESCALE,
        **SHUTTERS,
    ),
    "pseudo-colour state": state(
        CINE, SOPClassUID="1.2.840.10008.5.1.4.1.1.11.3", **RESCALE, **palette([2, 0, 16], *[[0, 999]] * 3)
    ),
}
NUMBERS = [0, 1, 2, 3, -1, 16, 255, 65535, 2**31 - 1, -(2**31), 0.5, 1e-99, 1e-320, 1e30, 1e99, -1e99, 1e308]
NUMBERS += [float("nan"), float("inf")]
WORDS = [
    b"",
    b"x ",
    b"\\\\",
    b"\xff\xfe",
    b"\x1b[2J",
    b"RGB ",
    b"MONOCHROME1 ",
    b"PALETTE COLOR ",
    b"DISPLAY ",
    b"TID ",
]


def spoiled(element, rng):
    """The element with another value, and now and then another VR."""
    count = rng.choice([1, 1, 2, 3, max(element.VM, 1), max(element.VM, 1)])
    numbers = [rng.choice(NUMBERS) for _ in range(count)]
    vr, value = rng.choice(
        [
            (element.VR, rng.choice(WORDS)),
            (element.VR, rng.randbytes(rng.choice([1, 2, 4, 6, 16]))),
            (
                "US",
                struct.pack(f"<{count}H", *rng.choices([0, 1, 2, 3, 8, 16, 32, 255, 32768, 65535], k=count)),
            ),
            ("DS", "\\".join(map(str, numbers)).encode()),
            ("FD", struct.pack(f"<{count}d", *numbers)),
            (rng.choice(["UN", "OB", "LO", "PN", "AT", "SS", "UV"]), rng.randbytes(8)),
            ("SQ", b"\xfe\xff\x00\xe0\0\0\0\0"),
        ]
    )
    return RawDataElement(element.tag, vr, len(value), value, 0, False, True)


def places(dataset):
    for element in dataset:
        if element.tag.group != 0x7FE0:
            yield dataset, element
        for inner in element.value if element.VR == "SQ" else ():
            yield from places(inner)


def attempt(dataset, options):
    instance, source = Image.of(dataset), Image.of(CINE)
    try:
        for picture in previews(instance, options, lambda _: source):
            assert picture.pixels.dtype == np.uint8
            assert picture.pixels.size
            json.dumps(dataclasses.asdict(picture.facts), allow_nan=False)
        views(instance)
        frame_order(instance)
    except RenderError:
        return "refused"
    return "drawn"


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_any_spoiled_attribute_gives_a_picture_or_a_render_error(name, rounds=2, seed=0):
    rng, dataset = random.Random(seed), copy.deepcopy(SEEDS[name])
    assert attempt(dataset, Options()) == "drawn"
    everywhere, outcomes = list(places(dataset)), set()
    for first in everywhere * rounds:
        chosen = [first, *rng.sample(everywhere, rng.choice([0, 0, 1]))]
        for holder, element in chosen:
            if rng.random() < 0.1:
                holder.pop(element.tag, None)
            else:
                holder._dict[element.tag] = spoiled(element, rng)
        outcomes.add(attempt(dataset, Options(size=64, display=rng.choice(["p-values", "srgb"]))))
        for holder, element in chosen:
            holder._dict[element.tag] = element
    assert "drawn" in outcomes


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_any_spoiled_byte_of_a_file_gives_a_picture_or_a_named_error(name, rounds=40, seed=0):
    rng, whole = random.Random(seed), encoded(copy.deepcopy(SEEDS[name]))
    outcomes = set()
    for _ in range(rounds):
        data = bytearray(whole)
        for _ in range(rng.choice([1, 1, 3])):
            data[rng.randrange(132, len(data))] = rng.choice([0, 1, 255, rng.randrange(256)])
        try:
            dataset = read_header(io.BytesIO(data))
        except PixelError:
            continue
        outcomes.add(attempt(dataset, Options(size=64)))
    assert "drawn" in outcomes


@pytest.mark.parametrize("value", [b"wide", b"nan ", b"1e999 "])
def test_a_malformed_number_is_named_and_ignored(value):
    picture = drawn(image([0, 9], WindowCenter=4, WindowWidth=As("LO", value.decode())))
    assert picture.pixels.tolist() == [[0, 255]]
    assert warned(picture, "Window Width (0028,1051)", "ignored")


def many(*objects):
    return {"GraphicAnnotationSequence": [annotation(*objects)]}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: image([0], Rows=65535, Columns=65535), "Rows and Columns"),
        (lambda: image([0], Rows=10000, Columns=10000), "truncated"),
        (lambda: image([0], Rows=0), "Rows and Columns"),
        (lambda: image([0], NumberOfFrames=2**31 - 1), "[Ff]rames"),
        (lambda: image([0], PixelData=None), "Pixel Data .* is missing"),
        (lambda: image([0], PhotometricInterpretation="PALETTE COLOR"), "Red Palette"),
        (lambda: image(np.zeros((1, 1000)), PixelSpacing=[1, 100]), "smaller size"),
        (lambda: photoacoustic([(1, 1, 1)], NumberOfFrames=limits.FRAMES_TO_SORT + 1), "Number of Frames"),
        (lambda: state(CINE, area={"DisplayedAreaBottomRightHandCorner": [2**31 - 1] * 2}), "smaller size"),
        (lambda: state(CINE, **many(graphic("POLYLINE", [0, 0, 1e30, 1e30]))), "too large to draw"),
        (lambda: state(CINE, **many(graphic("CIRCLE", [0, 0, 3e7, 0], filled="Y"))), "too large to draw"),
        (lambda: state(CINE, ReferencedSeriesSequence=None), "names no image"),
    ],
)
def test_what_is_past_a_limit_is_refused_with_its_cause_and_little_memory(make, cause):
    instance, source = opened(make()), opened(CINE)
    tracemalloc.start()
    try:
        with pytest.raises(RenderError, match=cause) as raised:
            previews(instance, Options(), lambda _: source)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()
    assert not isinstance(raised.value, NotAnImage | PixelError)


def test_too_many_annotations_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "ANNOTATIONS", 3)
    with pytest.raises(RenderError, match=r"Graphic Annotation Sequence .* 4 objects"):
        drawn(state(CINE, **many(*[graphic("POINT", [1, 1])] * 4)), CINE)


def test_a_vast_displayed_area_or_overlay_costs_no_more_than_the_picture():
    vast = state(
        CINE,
        overlay(65535, 65535, b"\0\0", x1001="A"),
        area={"DisplayedAreaBottomRightHandCorner": [2**31 - 1] * 2},
    )
    picture = drawn(vast, CINE, size=64)
    assert picture.pixels.shape == (64, 64)
    assert warned(picture, "Overlay Data")


def test_video_says_so():
    video = image(np.zeros((2, 2, 3)), "u1", PixelData=As("OB", encapsulate([b"\0\0\0\x01"])))
    with pytest.raises(RenderError, match="video"):
        drawn(video, syntax=uid.MPEG4HP41)


@pytest.mark.parametrize("sop_class", [uid.BasicTextSRStorage, "1.3.46.670589.11.0.0.12.2"])
def test_an_instance_without_pixels_is_not_an_image(sop_class):
    report = opened(item(SOPClassUID=sop_class, SOPInstanceUID="2.25.1"))
    with pytest.raises(NotAnImage, match="holds no image"):
        previews(report, Options())
    assert views(report) == frame_order(report) == []


@pytest.mark.parametrize(
    "options",
    [
        {"size": 0},
        {"frame": 0},
        {"view": -1},
        {"window": (40, 0)},
        {"window": (np.nan, 1)},
        {"luminance": (9, 1)},
    ],
)
def test_senseless_options_are_refused(options):
    with pytest.raises(RenderError, match=next(iter(options))):
        Options(**options)
