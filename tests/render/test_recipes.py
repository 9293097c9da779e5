"""A picture never depends on what was drawn before it."""

import io
import itertools

import pytest
from pydicom.uid import ImplicitVRLittleEndian, MRImageStorage

from node.pixels import Image, read_header
from node.render import Options, recipes, render
from tests.render.builders import As, encoded, image, lut, opened, overlay, update, window

CELLS = [[0, 100, 200, 300], [400, 500, 600, 40000]]
CHANGES = [
    {},
    window(300, 401),
    window(300, 400, "SIGMOID"),
    window(300, 0),
    {"WindowCenterWidthExplanation": "SOFT"},
    {"RescaleSlope": 2},
    {"PixelRepresentation": 1},
    {"BitsStored": 8, "HighBit": 7},
    {"PixelPaddingValue": As("US", 400)},
    {"PhotometricInterpretation": "MONOCHROME1"},
    {"PixelSpacing": [2, 1]},
    {"Rows": 4, "Columns": 2},
    {"LossyImageCompression": "01"},
    {"VOILUTSequence": lut((2, 0, 8), [9, 99])},
    overlay(2, 4, b"\x03\0"),
    # These choose their steps by their pixels.
    *(
        {**window(None, None), "PixelData": As("OW", bytes([0, 0, 9, 0, top, 0] + [0] * 10))}
        for top in (20, 90)
    ),
    *(
        {"SOPClassUID": MRImageStorage, "RescaleSlope": 100, "PixelData": As("OW", bytes([value, 0] * 8))}
        for value in (3, 200)
    ),
]


def changed(change):
    return update(image(CELLS, **window(300, 400)), change)


def read(file):
    return Image.of(read_header(io.BytesIO(file)))


def outcome(instance, **options):
    picture = render(instance, Options(**options))
    return picture.pixels.tolist(), picture.facts


@pytest.fixture(autouse=True)
def nothing_kept():
    recipes._kept.clear()


def test_each_of_many_similar_images_is_drawn_as_if_it_were_the_first():
    files, alone = [encoded(changed(change)) for change in CHANGES], []
    for file in files:
        recipes._kept.clear()
        alone.append(outcome(read(file)))
    assert all(one != other for one, other in itertools.combinations(alone, 2))
    for before, (file, expected) in itertools.product(files, zip(files, alone, strict=True)):
        recipes._kept.clear()
        outcome(read(before))
        assert outcome(read(file)) == expected


def test_the_slices_of_a_series_share_a_recipe_but_not_across_options():
    slices = [image([level], **window(128, 256), SOPInstanceUID=f"2.25.{level}") for level in (1, 10, 100)]
    assert [outcome(opened(one, ImplicitVRLittleEndian))[0] for one in slices] == [[[1]], [[10]], [[100]]]
    assert len(recipes._kept) == 1
    assert outcome(opened(slices[0], ImplicitVRLittleEndian), window=(0, 1))[0] == [[255]]


def test_an_attribute_that_is_changed_in_memory_takes_effect():
    instance = opened(image([100], **window(128, 256)))
    assert outcome(instance)[0] == [[100]]
    for center, level in (138, 90), (148, 80):
        instance.dataset.WindowCenter = center
        assert outcome(instance)[0] == [[level]]
