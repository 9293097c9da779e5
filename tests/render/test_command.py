import json

import numpy as np
import PIL.Image
import pytest
import typer
from typer.testing import CliRunner

from node.cli.render import DisplayChoice, render
from node.render import Display
from tests.render.builders import encoded, image, item, state, window

SOURCE = image(
    [[[0, 100]], [[-160, 239]]],
    "i2",
    frames=2,
    WindowCenterWidthExplanation=["ALL", "SOFT"],
    **window([128, 40], [256, 400]),
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study" / "series").mkdir(parents=True)
    (tmp_path / "study" / "notes.txt").write_text("not DICOM")
    (tmp_path / "study" / "series" / "ct").write_bytes(encoded(SOURCE))
    flipped = state(SOURCE, ImageHorizontalFlip="Y", SoftcopyVOILUTSequence=[item(**window(128, 256))])
    (tmp_path / "state").write_bytes(encoded(flipped))
    app = typer.Typer()
    app.command()(render)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("study/series/ct", [0, 100]),
        ("study/series/ct --view 2", [102, 166]),
        ("study/series/ct --view 2 --frame 2", [0, 255]),
        ("study/series/ct --window -50 2", [255, 255]),
        ("study/series/ct --size 1", [50]),
        ("study/series/ct --window 100.5 201 --display srgb --luminance 0.5 250", [0, 96]),
        ("state study", [100, 0]),
        ("state study/notes.txt study/series/ct", [100, 0]),
    ],
)
def test_a_file_is_drawn_as_told(run, line, expected):
    assert run(f"{line} -o out.png").exit_code == 0
    assert np.asarray(PIL.Image.open("out.png")).tolist() == [expected]


def test_json_gives_the_facts_and_lists_the_views(run):
    told = json.loads(run("study/series/ct -o out.jpg --view 2 --json").stdout)
    assert (told["width"], told["view_label"], told["display"]) == (2, "SOFT", "p-values")
    assert told["views"][1] == {"number": 2, "label": "SOFT", "kind": "LINEAR", "center": 40, "width": 400}
    assert PIL.Image.open("out.jpg").format == "JPEG"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("absent -o out.png", 1, "absent"),
        ("study -o out.png", 1, "study"),
        ("study/notes.txt -o out.png", 1, "not DICOM"),
        ("state -o out.png", 1, "not here: 2.25.1"),
        ("state nowhere -o out.png", 2, "nowhere does not exist"),
        ("study/series/ct -o out.png --frame 3", 1, "no frame 3"),
        ("study/series/ct -o out.png --window 40 0", 2, "width above 0"),
        ("study/series/ct -o out.bmp", 2, "must end in"),
        ("study/series/ct -o no/out.png", 1, "No such file"),
    ],
)
def test_a_failure_is_one_message_and_leaves_no_file(run, tmp_path, line, status, message):
    result = run(line)
    assert (result.exit_code, len(result.stderr.splitlines())) == (status, 1)
    assert message in result.stderr
    assert not list(tmp_path.glob("out.*"))


def test_the_command_offers_every_display():
    assert list(DisplayChoice) == list(Display)
