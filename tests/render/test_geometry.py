"""Shutters, overlays, aspect ratio and size."""

import io

import numpy as np
import PIL.Image
import pytest
from pydicom.uid import ExplicitVRBigEndian

from node.pixels import Frame
from node.render.attributes import Attributes
from node.render.shutter import read_shutter
from tests.render.builders import drawn, image, item, overlay, row, warned, window

CIRCLE = {"ShutterShape": "CIRCULAR", "CenterOfCircularShutter": [3, 3], "RadiusOfCircularShutter": 2}


def rectangle(left, right, upper, lower):
    return {
        "ShutterShape": "RECTANGULAR",
        "ShutterLeftVerticalEdge": left,
        "ShutterRightVerticalEdge": right,
        "ShutterUpperHorizontalEdge": upper,
        "ShutterLowerHorizontalEdge": lower,
    }


def polygon(*vertices):
    return {"ShutterShape": "POLYGONAL", "VerticesOfThePolygonalShutter": list(vertices)}


def plain(value, tags=None, side=5, **keywords):
    return image(np.full((side, side), value), "u1", tags, **keywords)


def white_pixels(dataset, **options):
    """Row and column, from 1."""
    return {tuple(place) for place in (np.argwhere(drawn(dataset, **options).pixels == 255) + 1).tolist()}


def test_a_rectangular_shutter_includes_its_edges():
    assert white_pixels(plain(255, **rectangle(2, 4, 1, 2))) == {(r, c) for r in (1, 2) for c in (2, 3, 4)}


def test_a_circular_shutter_measures_its_radius_along_a_row():
    assert len(white_pixels(plain(255, **CIRCLE))) == 13
    described, frame = Attributes(item(**CIRCLE)), Frame(np.zeros((5, 5), "u1"), "MONOCHROME2", True)
    assert np.count_nonzero(~read_shutter(described, described, 1, frame, aspect=2).hidden) == 7
    tall = drawn(plain(255, PixelAspectRatio=[2, 1], **CIRCLE)).pixels
    assert tall.shape == (10, 5)
    assert not tall[0].any()


def test_a_polygonal_shutter_closes_itself_and_includes_its_outline():
    expected = {(r, c) for r in range(1, 6) for c in range(1, 6) if c <= r}
    assert white_pixels(plain(255, **polygon(1, 1, 5, 5, 5, 1))) == expected


def test_a_polygon_may_be_concave_and_reach_beyond_the_image():
    notched = polygon(-9, -9, -9, 2, 3, 2, 3, 4, -9, 4, -9, 20, 20, 20, 20, -9)
    everything = {(r, c) for r in range(1, 6) for c in range(1, 6)}
    assert everything - white_pixels(plain(255, **notched)) == {(1, 3), (2, 3)}


def test_a_pixel_must_be_inside_every_shape():
    both = rectangle(4, 5, 1, 5) | CIRCLE | {"ShutterShape": ["RECTANGULAR", "CIRCULAR"]}
    assert white_pixels(plain(255, **both)) == {(2, 4), (3, 4), (4, 4), (3, 5)}


@pytest.mark.parametrize(("display", "shade"), [("p-values", 64), ("srgb", 45)])
def test_the_shutters_value_is_a_p_value_and_never_inverted(display, shade):
    film = image(
        [0, 0],
        "u1",
        PhotometricInterpretation="MONOCHROME1",
        ShutterPresentationValue=16384,
        **rectangle(1, 1, 1, 1),
    )
    assert row(film, display=display) == [255, shade]


def test_a_colour_shutter_takes_its_cielab_value():
    lab = {"ShutterPresentationColorCIELabValue": [35579, 53664, 50858]}
    assert row(image([[[9, 9, 9]] * 2], "u1", **rectangle(1, 1, 1, 1), **lab)) == [[9, 9, 9], [255, 0, 0]]


def test_a_bitmap_shutter_hides_and_is_not_drawn_as_an_overlay():
    bitmap = image(
        [9, 9, 9], "u1", overlay(1, 3, b"\x02\0"), ShutterShape="BITMAP", ShutterOverlayGroup=0x6000
    )
    assert row(bitmap) == [9, 0, 9]


def test_a_frame_has_its_own_shutter_and_spacing():
    own = item(
        FrameDisplayShutterSequence=[item(**rectangle(1, 1, 1, 1))],
        PixelMeasuresSequence=[item(PixelSpacing=[2, 1])],
    )
    enhanced = image([[[9, 9]]] * 2, "u1", frames=2, PerFrameFunctionalGroupsSequence=[item(), own])
    assert [drawn(enhanced, frame=frame).pixels.tolist() for frame in (1, 2)] == [[[9, 9]], [[9, 0], [9, 0]]]


@pytest.mark.parametrize(
    "shutter", [{"ShutterShape": "CIRCULAR"}, rectangle(4, 2, 1, 5), polygon(1, 1, 2, 2)]
)
def test_a_faulty_shutter_hides_nothing(shutter):
    picture = drawn(plain(255, **shutter))
    assert picture.pixels.all()
    assert warned(picture, "Shutter Shape")


def test_overlay_bits_run_in_row_order_from_their_origin():
    assert white_pixels(plain(0, overlay(3, 3, b"\x23\x00", (2, 3)))) == {(2, 3), (2, 4), (3, 5)}


def test_big_endian_overlay_words_are_swapped():
    swapped = plain(0, overlay(3, 3, b"\x00\x23", (2, 3)))
    assert white_pixels(swapped, syntax=ExplicitVRBigEndian) == {(2, 3), (2, 4), (3, 5)}


@pytest.mark.parametrize(
    ("origin", "expected"), [((0, -1), {(1, 1), (2, 1)}), ((5, 5), {(5, 5)}), ((9, -9), set())]
)
def test_an_overlay_is_clipped_to_the_image(origin, expected):
    assert white_pixels(plain(0, overlay(3, 3, b"\xff\x01", origin))) == expected


def test_overlay_frames_pair_with_image_frames():
    paired = image(
        np.zeros((4, 1, 3)), "u1", overlay(1, 3, bytes([0b100_001, 0]), x0015=2, x0051=2), frames=4
    )
    assert [row(paired, frame=frame) for frame in (1, 2, 3, 4)] == [
        [0, 0, 0],
        [255, 0, 0],
        [0, 0, 255],
        [0, 0, 0],
    ]


def test_an_overlay_without_frames_is_on_every_frame():
    assert row(image(np.zeros((2, 1, 3)), "u1", overlay(1, 3, b"\x01\0"), frames=2), frame=2) == [255, 0, 0]


def test_an_overlay_may_be_an_unused_bit_of_the_cells():
    embedded = overlay(1, 2, None, x0100=16, x0102=15)
    assert row(image([0x8005, 0x0005], "u2", embedded, BitsStored=12, **window(128, 256))) == [255, 5]


def test_overlays_are_white_above_the_shutter_even_when_the_image_is_inverted():
    marks = overlay(1, 3, b"\x04\0", group=0x601E)
    film = image([200] * 3, "u1", marks, PhotometricInterpretation="MONOCHROME1", **rectangle(1, 1, 1, 1))
    assert row(film) == [55, 0, 255]


def test_a_page_that_is_wholly_an_overlay_is_drawn():
    page = np.random.default_rng(0).random((64, 64)) > 0.8
    marks = overlay(64, 64, np.packbits(page, bitorder="little").tobytes())
    assert np.array_equal(drawn(image(np.zeros((64, 64)), "u2", marks)).pixels, page * 255)


def test_an_overlay_that_is_too_short_is_left_out():
    picture = drawn(plain(9, overlay(5, 5, b"\xff\xff")))
    assert (picture.pixels == 9).all()
    assert warned(picture, "Overlay Data", "too few")


@pytest.mark.parametrize(
    ("side", "spacings", "shape"),
    [
        (100, {"PixelSpacing": [0.30, 0.25]}, (120, 100)),
        (512, {"PixelSpacing": [1, 2]}, (512, 1024)),
        (10, {"PixelSpacing": [1, 1], "ImagerPixelSpacing": [2, 1]}, (10, 10)),
        (10, {"PixelSpacing": [0, 0], "ImagerPixelSpacing": [2, 1], "PixelAspectRatio": [1, 3]}, (20, 10)),
        (10, {"NominalScannedPixelSpacing": [1, 2], "PixelAspectRatio": [1, 3]}, (10, 20)),
        (10, {"PixelAspectRatio": [1, 3]}, (10, 30)),
        (10, {"PixelSpacing": [1, 1e6]}, (10, 10)),
    ],
)
def test_pixels_are_made_square_by_the_first_usable_spacing(side, spacings, shape):
    assert drawn(plain(9, side=side, **spacings)).pixels.shape == shape


@pytest.mark.parametrize(("size", "shape"), [(50, (25, 50)), (1, (1, 1)), (1000, (100, 200))])
def test_size_caps_the_longer_side_and_never_enlarges(size, shape):
    assert drawn(plain(9, side=100, PixelSpacing=[1, 2]), size=size).pixels.shape == shape


@pytest.mark.parametrize("size", [32, 50])
def test_shrinking_averages_so_that_no_small_detail_is_dropped(size):
    for offset in range(4):
        cells = np.zeros((128, 128))
        cells[60 + offset, 60 + offset] = 255
        assert drawn(image(cells, "u1"), size=size).pixels.any()


@pytest.mark.parametrize(("format", "tolerance"), [("png", 0), ("jpeg", 3)])
@pytest.mark.parametrize("samples", [(), (3,)])
def test_a_picture_is_encoded(format, tolerance, samples):
    cells = np.broadcast_to(np.arange(32).reshape(32, 1, *[1] * len(samples)) * 8, (32, 16, *samples))
    file = PIL.Image.open(io.BytesIO(drawn(image(cells, "u1")).encode(format)))
    assert file.format == format.upper()
    assert np.abs(np.asarray(file) - cells).max() <= tolerance
