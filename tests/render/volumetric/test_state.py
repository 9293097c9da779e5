import contextlib
import copy
import warnings

import numpy as np
import pytest

from node.pixels import Image
from node.render import MissingReferences, NotAnImage, Options, RenderError, previews, render
from node.render.attributes import Attributes
from node.render.volumetric import is_volumetric_state, render_state
from node.render.volumetric.geometry import read_geometry
from tests.render.volumetric.phantoms import (
    RCS,
    box,
    coronal,
    cropped,
    draw,
    finder,
    first_input,
    first_set,
    instance,
    item,
    picture,
    plane,
    ramp,
    registered,
    registration,
    segmentation,
    segments,
    series,
    state,
)
from tests.render.volumetric.test_colour import OVER, component, compositor, scene, solid


def everything():
    """A state with a registration and all kinds of crop, and what it refers to."""
    stack, by = ramp(), registration({RCS: [np.eye(4)]})
    region = segmentation(np.ones((1, 4, 4)), [(0, 0, 2)], [1])
    crops = segments(region), box((0, 0, 0), (9, 9, 9)), plane((1, 0, 0, -9), (1, 0, 0))
    return cropped(registered(coronal(stack, slab=(2, "AVERAGE_IP")), by), *crops), *stack, by, region


def test_all_that_is_missing_is_named_at_once():
    made, *others = everything()
    with pytest.raises(MissingReferences) as raised:
        draw(made, others[1])
    assert set(raised.value.uids) == {each.SOPInstanceUID for each in others if each is not others[1]}
    with pytest.raises(MissingReferences) as raised:
        render_state(Image.of(made), Options(), None)
    assert len(raised.value.uids) == 5
    assert picture(made, *others).pixels.any()


def test_the_librarys_entrances_draw_these_states():
    stack = ramp()
    made = Image.of(coronal(stack, ContentLabel="CORONAL"))
    for drawn in (render(made, Options(), finder(*stack)), *previews(made, Options(), finder(*stack))):
        assert (drawn.pixels[0, 0], drawn.facts.label, drawn.facts.window) == (210, "CORONAL", (128, 256))


@pytest.mark.parametrize("last", [9, 10, 11])
def test_volume_rendering_states_are_recognised_and_not_drawn(last):
    made = instance(f"1.2.840.10008.5.1.4.1.1.11.{last}")
    assert is_volumetric_state(made)
    with pytest.raises(NotAnImage, match="not drawn"):
        draw(made)


def test_other_instances_are_no_volumetric_states():
    assert not any(map(is_volumetric_state, [instance("1.2.840.10008.5.1.4.1.1.11.1"), ramp()[0], item()]))


@pytest.mark.parametrize(
    ("holder", "keyword", "value"),
    [
        (None, "FrameOfReferenceUID", None),
        (None, "PixelPresentation", "TRUE_COLOR"),
        (None, "PresentationLUTShape", None),
        (None, "MultiPlanarReconstructionStyle", "CURVED"),
        (None, "MPRThicknessType", "THICK"),
        (None, "MPRSlabThickness", 0.0),
        (None, "MPRTopLeftHandCorner", [0.0, float("inf"), 0.0]),
        (None, "MPRViewWidth", -1.0),
        (None, "MPRViewHeight", float("nan")),
        (None, "MPRViewWidthDirection", [0.0, 0.0, 0.0]),
        (None, "MPRViewHeightDirection", [0.6, 0.8, 0.0]),
        (None, "VolumetricPresentationStateInputSequence", []),
        (first_input, "RenderingMethod", None),
        (first_input, "RenderingMethod", "VOLUME_RENDERED"),
        (first_input, "VolumetricPresentationInputSetUID", "2.25.77"),
        (first_input, "VolumetricPresentationInputNumber", None),
        (first_input, "CroppingSpecificationIndex", 9),
        (first_input, "CroppingSpecificationIndex", None),
        (first_set, "PresentationInputType", "SURFACE"),
        (first_set, "ReferencedImageSequence", []),
    ],
)
def test_a_faulty_attribute_is_named_without_waiting_for_the_images(holder, keyword, value):
    made = everything()[0]
    element = (holder(made) if holder else made)[keyword]
    element.value = value
    with pytest.raises(RenderError) as raised:
        draw(made)
    assert f"{element.name} {element.tag}" in str(raised.value)


def test_a_frame_that_the_image_lacks_is_named():
    made, *others = everything()
    first_set(made).ReferencedImageSequence[0].ReferencedFrameNumber = 2
    with pytest.raises(RenderError, match=r"Referenced Frame Number \(0008,1160\) is 2, but it has 1"):
        draw(made, *others)


def test_the_older_layout_without_input_sets():
    made, *others = everything()
    expected = draw(made, *others)
    first_input(made).update(first_set(made))
    first_input(made).CompositingMethod = "AVERAGE_IP"
    del made.VolumetricPresentationInputSetSequence, first_input(made).RenderingMethod
    assert draw(made, *others) == expected


def test_an_animation_shows_its_first_step():
    early, late = (series(np.full((2, 1, 1), level, np.uint8)) for level in (11, 22))
    made = state(late, early, corner=(-0.5, -0.5, 0))
    with pytest.raises(RenderError, match="has 2 inputs, but a grayscale state shows one"):
        draw(made, *early, *late)
    for each, step in zip(made.VolumetricPresentationStateInputSequence, (2, 1), strict=True):
        each.InputSequencePositionIndex = step
    assert draw(made, *early, *late) == [[11]]


def test_a_later_step_is_empty_in_a_composite():
    made, *images = scene([102, 0], [component(1), solid(2, 255, 0, 0, 255)], compositor(OVER))
    for step, each in enumerate(made.VolumetricPresentationStateInputSequence, 1):
        each.InputSequencePositionIndex = step
    assert draw(made, *images) == [[[102] * 3]]


def test_inputs_that_share_a_set_decode_it_once(decoded):
    made, *images = scene([102], [component(1), component(2)], compositor(OVER))
    second = copy.deepcopy(first_input(made))
    second.update({"VolumetricPresentationInputNumber": 2, "WindowCenter": 100})
    made.VolumetricPresentationStateInputSequence.append(second)
    assert draw(made, *images) == [[[130] * 3]]
    assert len(decoded) == 1


def places(dataset):
    for element in list(dataset):
        yield dataset, element
        for inner in element.value if element.VR == "SQ" else ():
            yield from places(inner)


def in_colour():
    return scene([102], [component(1), solid(1, 255, 0, 0, 170)], compositor(OVER))


@pytest.mark.filterwarnings("ignore:A value of type")
@pytest.mark.parametrize(("make", "victim"), [(in_colour, 0), *((everything, n) for n in (0, 1, -2, -1))])
def test_any_attribute_missing_or_odd_gives_a_picture_or_a_render_error(make, victim):
    instances = make()
    uids, refused = [each.SOPInstanceUID for each in instances], 0
    for holder, element in list(places(instances[victim])):
        if element.keyword == "PixelData":  # In a file it is always bytes.
            continue
        for odd in (
            None,
            ("LO", "x"),
            ("FD", [0.0] * max(element.VM, 1)),
            ("FD", [-1e9] * max(element.VM, 1)),
        ):
            del holder[element.tag]
            with contextlib.suppress(TypeError, AttributeError):  # pydicom will not hold some of them.
                odd and holder.add_new(element.tag, *odd)
            find = dict(zip(uids, map(Image.of, instances), strict=True)).get
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                try:
                    render_state(Image.of(instances[0]), Options(size=16), find)
                except RenderError:
                    refused += 1
            holder[element.tag] = element
    assert refused > 10


def marks(*annotations, slab=None, **values):
    """Where there is ink on a black view of 100 x 100 mm at z = 0."""
    stack = series(np.zeros((2, 1, 1), np.uint8))
    made = state(stack, corner=(0, 0, 0), width=100, height=100, slab=slab, **values)
    made.VolumetricAnnotationSequence = list(annotations)
    return picture(made, *stack).pixels


def extent(pixels):
    rows, columns = np.nonzero(pixels)
    return [columns.min(), rows.min(), columns.max(), rows.max()]


def graphic(kind, *points, clipping="NO", **values):
    data = [float(number) for number in np.ravel(points)]
    return item(
        GraphicType=kind, GraphicData=data, AnnotationClipping=clipping, GraphicLayer="MARKS", **values
    )


def test_a_point_falls_at_fractions_of_the_view():
    geometry = read_geometry(Attributes(coronal(ramp())))
    assert geometry.locate(np.array([[1.5, 1, 2]])).tolist() == [[0.5, 0.5, 0]]


@pytest.mark.parametrize(
    ("annotation", "expected"),
    [
        (graphic("POINT", (30, 60, 40)), [29, 59, 31, 61]),
        (graphic("MULTIPOINT", (30, 60, 0), (70, 10, 9), clipping="YES"), [29, 59, 31, 61]),
        (graphic("POLYLINE", (-1e8, 20, 0), (40, 20, 50)), [0, 20, 40, 20]),
        (graphic("POLYLINE", (30, 60, -9), (30, 60, 9), clipping="YES"), [29, 59, 31, 61]),
        (graphic("POLYLINE", (0, 20, -1), (80, 20, 1), clipping="YES"), [20, 20, 60, 20]),
        (graphic("ELLIPSE", (20, 50, 0), (80, 50, 0), (50, 40, 0), (50, 60, 0)), [20, 40, 80, 60]),
    ],
)
def test_volumetric_graphics_are_projected_and_clipped(annotation, expected):
    assert extent(marks(annotation)) == expected


def test_clipping_keeps_what_is_within_the_slab():
    needle = graphic("POLYLINE", (0, 20, -40), (80, 20, 40), clipping="YES")
    assert extent(marks(needle, slab=(20, "MAXIMUM_IP"))) == [30, 20, 50, 20]


def test_a_line_that_leaves_and_returns_is_not_joined_across():
    pixels = marks(graphic("POLYLINE", (20, 50, 0), (20, 200, 0), (80, 200, 0), (80, 50, 0)))
    assert np.flatnonzero(pixels.any(axis=0)).tolist() == [20, 80]


def test_a_polygon_is_closed():
    points = (10, 10, 0), (90, 10, 0), (90, 90, 0)
    assert (marks(graphic("POLYGON", *points))[50, 50], marks(graphic("POLYLINE", *points))[50, 50]) == (
        255,
        0,
    )


@pytest.mark.parametrize(("clipping", "z", "radius"), [("NO", 99, 25), ("YES", 0, 25), ("YES", 20.5, 15)])
def test_an_ellipsoid_shows_its_silhouette_or_its_section(clipping, z, radius):
    ends = [(50, 50, z) + sign * 25 * axis for axis in np.eye(3) for sign in (-1, 1)]
    drawn = extent(marks(graphic("ELLIPSOID", *ends, clipping=clipping)))
    assert np.abs(np.subtract(drawn, [50 - radius] * 2 + [50 + radius] * 2)).max() <= 1


def test_a_label_stands_by_its_graphic_and_is_clipped_with_it():
    text = {"TextObjectSequence": [item(UnformattedTextValue="Tip")], "clipping": "YES"}
    left, top, right, bottom = extent(marks(graphic("POINT", (30, 60, 0), **text)))
    assert (left, top) == (29, 59)
    assert right > 45 and bottom > 68
    assert not marks(graphic("POINT", (30, 60, 5), **text)).any()


def test_an_inputs_label_is_written_in_its_box():
    text = item(
        UnformattedTextValue="CT",
        BoundingBoxTopLeftHandCorner=[0.5, 0.5],
        BoundingBoxBottomRightHandCorner=[1, 1],
    )
    label = item(VolumetricPresentationInputIndex=1, GraphicLayer="MARKS", TextObjectSequence=[text])
    assert min(extent(marks(VolumetricPresentationInputAnnotationSequence=[label]))) >= 50


def test_both_kinds_of_annotation_are_drawn_in_the_order_and_shade_of_their_layers():
    line = item(GraphicAnnotationUnits="DISPLAY", GraphicType="POLYLINE", GraphicData=[0.5, 0, 0.5, 1])
    layers = [
        item(
            GraphicLayer=name,
            GraphicLayerOrder=order,
            GraphicLayerRecommendedDisplayGrayscaleValue=257 * level,
        )
        for name, order, level in (("VIEW", 2, 100), ("MARKS", 1, 200))
    ]
    pixels = marks(
        graphic("POLYLINE", (0, 20, 0), (100, 20, 0)),
        GraphicLayerSequence=layers,
        GraphicAnnotationSequence=[item(GraphicLayer="VIEW", GraphicObjectSequence=[line])],
    )
    assert (pixels[20, 10], pixels[20, 50], pixels[70, 50]) == (200, 100, 100)
