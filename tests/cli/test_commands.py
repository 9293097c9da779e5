"""The commands, with no service running."""

import subprocess
import sys

import pytest

from node.protocols.example import head_ct_study
from tests.support.commands import command
from tests.support.gateway import image, nowhere
from tests.support.node import Node, save
from tests.support.peers import ScriptedScp

DESTINATIONS = {"pacs": nowhere("MHPACS"), "3d": nowhere("3DWS"), "raw": nowhere("RAWCACHE")}


@pytest.fixture(scope="module")
def study():
    return head_ct_study(8)


@pytest.fixture(scope="module")
def node(tmp_path_factory, study):
    node = Node(tmp_path_factory.mktemp("node"), DESTINATIONS, routing={"default": ["pacs"]})
    save(study, node.folder / "study")
    (node.folder / "study/README").write_text("not DICOM")
    node.imported = node.json("import", node.folder / "study")
    return node


def test_import_takes_the_instances_and_skips_other_files(node):
    assert (node.imported["stored"], node.imported["failed"]) == (14, [])
    assert [skipped["cause"] for skipped in node.imported["skipped"]] == ["not a DICOM file"]


def test_status_has_the_promised_fields(node):
    status = node.json("status")
    assert (status["instances"], status["unrouted"], status["running"]) == (14, 0, False)
    assert {"done": 0, "pending": 14, "failed": 0}.items() <= status["previews"].items()
    assert {"pending": 12, "delivered": 0, "failed": 0}.items() <= status["destinations"]["pacs"].items()


def test_explain_gives_each_destination_its_reason(node, study):
    destinations = node.json("explain", study["thin-1"].SOPInstanceUID)["destinations"]
    assert {to["name"]: "To 3D" in to["reason"] for to in destinations} == {"pacs": False, "3d": True}
    assert "and 5 more instances" in node.run("explain", study["thin-1"].StudyInstanceUID)


def test_explain_judges_a_file_without_storing_it(node, tmp_path):
    path = save(head_ct_study(8), tmp_path)["thin-1"]
    judged = node.json("explain", path)
    # Its own protocols are not here; after the wait, the imported Defined one is found by name.
    assert judged["destinations"] == [] and {to["name"] for to in judged["after_wait"]} == {"pacs", "3d"}
    assert node.status().instances == 14


def test_cancel_and_resend(node, study):
    assert "1 delivery cancelled" in node.run("queue", "cancel", "raw")
    assert node.json("resend", study["raw"].SeriesInstanceUID)["queued"] == {"raw": 1}
    listed = node.json("queue", "list", "raw", "--state", "pending", "--state", "cancelled")["deliveries"]
    assert [delivery["state"] for delivery in listed] == ["cancelled", "pending"]


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (("explain", "1.2.3"), 1, "no instance, series or study has the UID 1.2.3"),
        (("queue", "pause", "pax"), 2, "the settings have pacs, 3d, raw"),
        (("queue", "cancel"), 2, "Say which"),
        (("queue", "cancel", "999"), 1, "No pending or failed delivery"),
        (("queue", "retry", "1.2.3"), 1, "No pending or failed delivery"),
        (("import", "no-such-folder"), 2, "does not exist"),
        (("import", __file__, "--calling-ae", "A\\B"), 2, "an AE title has"),
        (("explain", __file__, "--calling-ae", "A" * 17), 2, "an AE title has"),
        (("explain", __file__, "--source", "ct1"), 2, "ct1 is not an IP address"),
        (("explain", "1.2.3", "--source", "127.0.0.1"), 2, "apply to a file"),
        (("explain", "."), 1, ". cannot be read: Is a directory"),
    ],
)
def test_a_mistake_gets_one_clear_message(node, words, code, message):
    assert message in node.run(*words, code=code)


def test_faulty_settings_exit_2_with_line_key_and_fix(tmp_path):
    (tmp_path / "bad.yaml").write_text("node:\n  prot: 104\n")
    result = command("check", "-c", tmp_path / "bad.yaml")
    assert result.returncode == 2 and all(part in result.stderr for part in ("2", "node.prot", "port"))


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ("web: {tls: {certificate: bad.yaml, key: bad.yaml}}", "web.tls"),
        (
            "commitment: {requesters: {CT1: {host: localhost, port: 1, tls: {ca: bad.yaml}}}}",
            "commitment.requesters.CT1.tls",
        ),
    ],
)
def test_check_reads_every_certificate(tmp_path, settings, key):
    (tmp_path / "bad.yaml").write_text(settings)
    result = command("check", "-c", tmp_path / "bad.yaml")
    assert (result.returncode, result.stderr.partition(":")[0]) == (2, key)


def test_a_path_that_cannot_be_used_is_named_with_the_cause():
    result = command("demo", "--write-study", __file__)
    assert (result.returncode, result.stderr) == (1, f"{__file__}: File exists\n")


def test_ctrl_c_during_the_imports_leaves_no_traceback():
    program = """
import sys
from node.cli import main

class Interrupting:
    def find_spec(self, *_):
        raise KeyboardInterrupt

sys.meta_path.insert(0, Interrupting())
main()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (130, "")


def test_echo_tells_which_destination_does_not_answer(tmp_path):
    with ScriptedScp() as peer:
        echoed = Node(tmp_path, {"up": peer, "down": nowhere("DOWN")}).json("echo", code=1)
    assert {one["name"]: one["ok"] for one in echoed["destinations"]} == {"up": True, "down": False}


def test_check_never_prints_a_secret(tmp_path):
    cloud = {"url": "https://127.0.0.1/dicom-web", "auth": {"token": "hunter2"}}
    node = Node(tmp_path, {"cloud": cloud}, database={"url": "postgresql://me:hunter2@127.0.0.1/db"})
    shown = node.run("check", "--json")
    assert "cloud" in shown and "hunter2" not in shown


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_received_text_cannot_steer_the_terminal(tmp_path):
    node = Node(tmp_path)
    node.run("import", *save({"odd": image(SOPInstanceUID="1.2\x1b[2J[bold]")}, tmp_path).values())
    assert "1.2\\x1b[2J[bold]" in node.run("explain", "--attention")
