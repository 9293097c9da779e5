import numpy as np
import pytest
from PIL import ImageCms

from node.render import Display, RenderError
from node.render.attributes import Attributes
from node.render.lut import Lut
from node.render.volumetric.classification import Reconstruction, read_component
from node.render.volumetric.compositing import Weighting
from tests.render.volumetric.phantoms import COMPOSITING, draw, item, picture, series, state

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
INDEX = np.arange(16)
OVER = 255 - 85 * (INDEX & 3), 85 * (INDEX & 3)
PASS_THROUGH = 85 * (INDEX >> 2), 85 * (INDEX & 3)


def component(*inputs, alpha="NONE", **tables):
    """Each input is a number, or a number and its bits mapped. Tables have 8-bit entries."""
    sources = [
        item(VolumetricPresentationInputIndex=each)
        if isinstance(each, int)
        else item(VolumetricPresentationInputIndex=each[0], BitsMappedToColorLookupTable=each[1])
        for each in inputs
    ]
    made = item(
        ComponentType="ONE_TO_RGBA" if len(inputs) == 1 else "TWO_TO_RGBA",
        ComponentInputSequence=sources,
        RGBLUTTransferFunction="TABLE" if "Red" in tables else "EQUAL_RGB",
        AlphaLUTTransferFunction="TABLE" if "Alpha" in tables else alpha,
    )
    for colour, entries in tables.items():
        made.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [len(entries), 0, 8])
        made.add_new(f"{colour}PaletteColorLookupTableData", "OW", bytes(list(entries)))
    return made


def solid(number, red, green, blue, alpha):
    return component(number, Red=[red] * 256, Green=[green] * 256, Blue=[blue] * 256, Alpha=[alpha] * 256)


def indexed(*inputs):
    """A component whose red is its index."""
    return component(*inputs, Red=range(256), Green=[0] * 256, Blue=[0] * 256)


def classify(made, *values, bits=8):
    sources = {n: Reconstruction(np.array([y], np.float32), bits) for n, y in enumerate(values, 1)}
    rgba = read_component(Attributes(made))(sources)
    return [round(255 * value) for value in (*rgba.rgb[0], rgba.alpha[0])]


def compositor(tables, dtype=np.uint8):
    weightings = [item() for _ in tables]
    for weighting, entries in zip(weightings, tables, strict=True):
        weighting.add_new("LUTDescriptor", "US", [len(entries) % 65536, 0, 8])
        weighting.add_new("LUTData", "OW", np.array(entries, dtype).tobytes())
    return item(WeightingTransferFunctionSequence=weightings)


def scene(levels, components, *compositors):
    """A state of one pixel with a flat input for each level, and its images."""
    stacks = [series(np.full((2, 1, 1), level, np.uint8)) for level in levels]
    made = state(*stacks, corner=(-0.5, -0.5, 0), SOPClassUID=COMPOSITING, PixelPresentation="TRUE_COLOR")
    del made.PresentationLUTShape
    made.PresentationStateClassificationComponentSequence = components
    made.PresentationStateCompositorComponentSequence = list(compositors)
    return made, *(each for stack in stacks for each in stack)


def pixel(*arguments, **options):
    return draw(*scene(*arguments), **options)[0][0]


@pytest.mark.parametrize(("source", "y", "index"), [((1, 8), 0.5, 128), (1, 0.5, 255), ((1, 8), 1, 255)])
def test_the_most_significant_of_twelve_bits_are_mapped(source, y, index):
    assert classify(indexed(source), y, bits=12)[0] == index


def test_half_of_twelve_bits_is_2048():
    made = component(1, Alpha=[0] * 2048 + [255] + [0] * 2047)
    assert classify(made, 0.5, bits=12)[3] == 255


def test_more_bits_may_be_mapped_than_are_stored():
    assert classify(indexed((1, 8)), 1, bits=4)[0] == 255


@pytest.mark.parametrize(("high", "low", "index"), [(4, 4, 172), (5, 3, 174)])
def test_the_first_of_two_inputs_gives_the_high_bits(high, low, index):
    assert pixel([0xAB, 0xCD], [indexed((1, high), (2, low))]) == [index, 0, 0]


def test_equal_rgb_and_the_alpha_functions():
    assert classify(component((1, 2), alpha="IDENTITY"), 0.6) == [170] * 4
    assert classify(component(1, alpha="NONE"), 0.2) == [51, 51, 51, 255]
    assert classify(component(1, alpha=None), 0.2)[3] == 255
    assert classify(component((1, 1), (2, 1), alpha="IDENTITY"), 1, 0) == [170] * 4


def test_colours_of_16_bits_go_with_an_alpha_of_8():
    made = component((1, 1), Red=[0, 0], Green=[0, 0], Blue=[0, 0], Alpha=[0, 51])
    for colour, entry in (("Red", 0xFFFF), ("Green", 0x8080), ("Blue", 0)):
        made[f"{colour}PaletteColorLookupTableDescriptor"].value = [2, 0, 16]
        made[f"{colour}PaletteColorLookupTableData"].value = np.array([0, entry], "<u2").tobytes()
    assert classify(made, 1) == [255, 128, 0, 51]


@pytest.mark.parametrize("colour", ["Alpha", "Green"])
@pytest.mark.parametrize(
    "data", [bytes([0, 2, 0, 0, 1, 3, 255, 0]), np.array([0, 2, 0, 0, 1, 3, 255], "<u2").tobytes()]
)
def test_segmented_tables_in_bytes_or_words(colour, data):
    made = component(1, **dict.fromkeys(("Red", "Green", "Blue", "Alpha"), bytes(5)))
    del made[f"{colour}PaletteColorLookupTableData"]
    made.add_new(f"Segmented{colour}PaletteColorLookupTableData", "OW", data)
    channel = 3 if colour == "Alpha" else 1
    assert [classify(made, index / 255)[channel] for index in range(5)] == [0, 0, 85, 170, 255]


def test_an_empty_pixel_is_transparent_black():
    assert classify(solid(1, 9, 9, 9, 9), np.nan) == [0, 0, 0, 0]
    assert classify(component(1, 2), 1, np.nan) == [0, 0, 0, 0]


def test_a_table_that_does_not_fit_the_bits_is_a_warning():
    drawn = picture(*scene([200], [component(1, Red=[0, 99], Green=[0, 0], Blue=[0, 0])]))
    assert drawn.pixels.tolist() == [[[99, 0, 0]]]
    assert any("8 bits, but the table has 2 entries" in warning for warning in drawn.facts.warnings)


def test_a_lone_components_alpha_is_unused():
    assert pixel([0], [solid(1, 10, 20, 30, 0)]) == [10, 20, 30]


def test_components_refer_to_input_numbers_and_not_positions():
    made, *images = scene([11, 22], [component(1)])
    for each, number in zip(made.VolumetricPresentationStateInputSequence, (2, 1), strict=True):
        each.VolumetricPresentationInputNumber = number
    assert draw(made, *images) == [[[22, 22, 22]]]


@pytest.mark.parametrize("dtype", [np.uint8, "<u2"])
def test_red_over_gray(dtype):
    assert pixel([102], [component(1), solid(1, 255, 0, 0, 170)], compositor(OVER, dtype)) == [204, 34, 34]


def test_a_later_compositor_takes_the_complement_of_the_new_alpha():
    components = [component(1), solid(1, 255, 0, 0, 170), solid(1, 0, 0, 255, 85)]
    assert pixel([102], components, compositor(OVER), compositor(PASS_THROUGH)) == [136, 23, 108]


def test_the_sum_is_clamped_after_every_compositor():
    components = [component(1), solid(1, 255, 0, 0, 255)]
    assert pixel([102], components, compositor(PASS_THROUGH)) == [255, 102, 102]
    components.append(solid(1, 0, 0, 0, 170))
    assert pixel([102], components, compositor(PASS_THROUGH), compositor(OVER)) == [85, 34, 34]


@pytest.mark.parametrize(
    ("count", "alphas", "index"),
    [(256, (200, 100), 198), (65536, (200, 100), 51300), (16, (255, 170), 14), (16, (170, 85), 9)],
)
def test_a_weighting_is_indexed_by_both_alphas(count, alphas, index):
    assert Weighting(Lut.of(0, 8, np.zeros(count))).index(*np.array(alphas, np.uint8)) == index


def test_each_weighting_has_its_own_size():
    tables = np.where(np.arange(256) == 198, 255, 0), np.where(np.arange(65536) == 51300, 51, 0)
    assert pixel([0], [solid(1, 255, 0, 0, 200), solid(1, 0, 255, 0, 100)], compositor(tables)) == [
        255,
        51,
        0,
    ]


def test_no_gsdf_applies_to_colour():
    drawn = picture(*scene([128], [component(1)]), display=Display.SRGB)
    assert (drawn.pixels.tolist(), drawn.facts.display) == ([[[128] * 3]], Display.SRGB)


def test_the_profile_converts_the_composited_colour():
    made, *images = scene([0], [solid(1, 255, 0, 0, 255)])
    assert "ICC Profile" in picture(made, *images).facts.warnings[0]
    made.ICCProfile = SRGB.replace(b"rXYZ", b"temp").replace(b"bXYZ", b"rXYZ").replace(b"temp", b"bXYZ")
    drawn = picture(made, *images)
    assert np.abs(drawn.pixels[0, 0] - np.array([0, 0, 255])).max() <= 1
    assert drawn.facts.warnings == ()


@pytest.mark.parametrize(
    ("components", "compositors", "named"),
    [
        ([], [], "Classification Component Sequence"),
        ([component(7)], [], r"Input Index \(0070,1804\) is 7"),
        ([component((1, 0))], [], "Bits Mapped"),
        ([component(1, 1, 1)], [], "Component Input Sequence"),
        ([component(1, alpha="TABLE")], [], "Alpha Palette Color Lookup Table Descriptor"),
        ([component(1, Red=[0, 0])], [], "Green Palette Color Lookup Table Descriptor"),
        ([component(1), component(1)], [], "Compositor Component Sequence"),
        ([component(1), component(1)], [compositor(OVER[:1])], "Weighting Transfer Function Sequence"),
        ([component(1), component(1)], [compositor([[0] * 8] * 2)], "no power of 4"),
    ],
)
def test_a_faulty_component_is_named(components, compositors, named):
    with pytest.raises(RenderError, match=named):
        pixel([0], components, *compositors)
