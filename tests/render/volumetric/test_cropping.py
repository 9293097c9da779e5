import numpy as np
import pytest

from node.render import RenderError
from tests.render.volumetric.phantoms import (
    RCS,
    box,
    coronal,
    cropped,
    draw,
    first_input,
    plane,
    ramp,
    registered,
    registration,
    segmentation,
    segments,
    series,
    state,
    translation,
)


def kept(*specifications, others=(), y=1, z=2, change=lambda made: made):
    """Which of the points x = 0 to 3 of `ramp` stay."""
    stack = ramp()
    made = change(cropped(state(stack, corner=(-0.5, y - 0.5, z), width=4), *specifications))
    return np.flatnonzero(draw(made, *stack, *others)).tolist()


def mask(*columns):
    return np.isin(np.indices((4, 4))[1], columns)


@pytest.mark.parametrize(
    "corners", [((0.5, -1, -1), (2.5, 4, 5)), ((2.5, -1, 5), (0.5, 4, -1)), ((1, 1, 2), (2, 1, 2))]
)
def test_a_box_keeps_what_is_within_or_on_it(corners):
    assert kept(box(*corners)) == [1, 2]


@pytest.mark.parametrize("method", ["OBLIQUE_PLANES", "OBLIQUE_PLANE", "OBLIQUE"])
@pytest.mark.parametrize("sign", [1, -3])
def test_a_plane_removes_the_side_that_its_normal_points_at(method, sign):
    coefficients = sign * np.array([1, 0, 0, -1.5])
    assert kept(plane(coefficients, (1, 0, 0), method)) == [0, 1]
    assert kept(plane(coefficients, (-1, 0, 0), method)) == [2, 3]


def test_points_on_a_slanted_plane_stay():
    assert kept(plane((0.1, 0.1, 0.1, -0.5), (1, 1, 1))) == [0, 1, 2]


@pytest.mark.parametrize(("method", "level"), [("MINIMUM_IP", 210), ("AVERAGE_IP", 215)])
def test_cropped_samples_are_ignored_and_not_zero(method, level):
    stack = ramp()
    made = cropped(
        coronal(stack, corner=(-0.5, 1, 4.5), slab=(2, method)), plane((0, 1, 0, -0.5), (0, -1, 0))
    )
    assert draw(made, *stack)[0][0] == level


def test_a_sample_must_survive_global_and_own_crops():
    def split(made):
        made.GlobalCrop, made.GlobalCroppingSpecificationIndex = "YES", 1
        first_input(made).CroppingSpecificationIndex = 2
        return made

    unused = box((9, 9, 9), (10, 10, 10))
    assert kept(box((0.5, -1, -1), (9, 4, 5)), plane((1, 0, 0, -1.5), (1, 0, 0)), unused, change=split) == [1]


def test_an_index_counts_only_if_crop_is_yes():
    def off(made):
        first_input(made).Crop = "NO"
        return made

    assert kept(box((9, 9, 9), (10, 10, 10)), change=off) == [0, 1, 2, 3]


def test_the_edges_of_a_box_follow_the_volume():
    half = 0.5**0.5
    stack = series(
        np.full((2, 20, 20), 255, np.uint8), origin=(0, -10, 0), orientation=(half, half, 0, -half, half, 0)
    )
    made = cropped(state(stack, corner=(-2.5, -2.5, 0), width=5, height=5), box((0, -2, -1), (0, 2, 1)))
    diamond = np.abs(np.indices((5, 5)) - 2).sum(axis=0) <= 2
    assert draw(made, *stack) == (255 * diamond).tolist()


def test_boxes_and_planes_are_in_the_rcs_and_not_the_sources_frame():
    by = registration({RCS: [translation(x=-1)]})
    crops = box((0.5, -1, -1), (9, 4, 5)), plane((1, 0, 0, -1.5), (1, 0, 0))
    assert kept(*crops, others=[by], change=lambda made: registered(made, by)) == [1]


@pytest.mark.parametrize(
    ("method", "values", "points"),
    [
        ("INCLUDE_SEG", {}, [0, 2]),
        ("INCLUDE_SEG", {"ReferencedSegmentNumber": 2}, [2]),
        ("EXCLUDE_SEG", {}, [1, 3]),
        ("EXCLUDE_SEG", {"ReferencedSegmentNumber": 2}, [0, 1, 3]),
    ],
)
def test_segments_are_included_or_excluded(method, values, points):
    source = segmentation([mask(0), mask(2)], [(0, 0, 2)] * 2, [1, 2])
    assert kept(segments(source, method, **values), others=[source]) == points


def test_several_segmentations_in_one_specification_are_joined():
    first, second = (segmentation([mask(column)], [(0, 0, 2)], [1]) for column in (0, 3))
    specification = segments(first)
    specification.ReferencedImageSequence.extend(segments(second).ReferencedImageSequence)
    assert kept(specification, others=[first, second]) == [0, 3]


@pytest.mark.parametrize(("z", "points"), [(0.4, [0]), (0.6, []), (2, []), (3.6, [3]), (4.6, [])])
def test_where_a_segmentation_has_no_frame_there_is_no_segment(decoded, z, points):
    source = segmentation([mask(0), mask(3)], [(0, 0, 0), (0, 0, 4)], [1, 1])
    assert kept(segments(source), others=[source], z=z) == points
    assert sum(uid == source.SOPInstanceUID for uid, _ in decoded) == len(points)


def test_a_segmentation_on_its_own_grid_with_frames_side_by_side():
    source = segmentation([[[1]], [[1]]], [(4.5, 1, 2), (0.5, 1, 2)], [1, 1], spacing=(2, 2))
    assert kept(segments(source), others=[source]) == [0, 1]


def test_a_segmentation_moves_with_its_input():
    source, by = segmentation([mask(0)], [(0, 0, 2)], [1]), registration({RCS: [translation(x=2)]})
    assert kept(segments(source), others=[source, by], change=lambda made: registered(made, by)) == [2]


@pytest.mark.parametrize(
    ("changes", "values", "named"),
    [
        ({"SegmentationType": "FRACTIONAL"}, {}, "must be BINARY"),
        ({"FrameOfReferenceUID": "2.25.77"}, {}, "that of no input"),
        ({}, {"ReferencedSegmentNumber": 7}, r"Referenced Segment Number \(0062,000B\) is 7"),
    ],
)
def test_a_faulty_segmentation_is_named(changes, values, named):
    source = segmentation([mask(0)], [(0, 0, 2)], [1])
    source.update(changes)
    with pytest.raises(RenderError, match=f"segmentation '{source.SOPInstanceUID}': .*{named}"):
        kept(segments(source, **values), others=[source])


@pytest.mark.parametrize(
    ("specifications", "named"),
    [
        ([plane((1, 0, 0, 0), (0, 1, 0))], "Plane Normal"),
        ([plane((1, 0, 0, 0), (1, 0, 0), "SPHERE")], "Volume Cropping Method"),
        ([box((0, 0, 0), (1, 1, float("nan")))], "Bounding Box Crop"),
        ([box((0, 0, 0), (1, 1, 1)) for _ in range(65)], "65 crops"),
    ],
)
def test_a_faulty_specification_is_named(specifications, named):
    with pytest.raises(RenderError, match=named):
        kept(*specifications)
