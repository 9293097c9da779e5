"""A locked or lost database loses nothing."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from node.protocols.example import head_ct_study
from tests.support.gateway import image
from tests.support.node import Node, save
from tests.support.peers import ScriptedScp
from tests.support.tools import wait_until


def uids(peer):
    return [received.sop_instance_uid for received in peer.received]


@pytest.mark.long
def test_senders_never_wait_for_a_locked_database(tmp_path):
    files = save({name: image() for name in "abc"}, tmp_path / "files")
    with ScriptedScp() as peer, Node(tmp_path, {"pacs": peer}, routing={"default": ["pacs"]}) as node:
        with closing(sqlite3.connect(node.data / "catalog.sqlite", timeout=30)) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            node.send(*files.values())
            wait_until(lambda: "database is locked" in node.log.read_text())
            assert peer.received == []
        assert node.settle(3).previews["done"] == 3
    assert len(peer.received) == 3


def test_a_lost_database_is_rebuilt_and_only_what_was_unsent_is_sent(tmp_path):
    study = head_ct_study(8, thick=1, thin=1)
    files = save(study, tmp_path / "files")
    pacs, lab = ScriptedScp(ae_title="MHPACS"), ScriptedScp(ae_title="3DWS")
    with pacs, Node(tmp_path, {"pacs": pacs, "3d": lab}, routing={"default": ["pacs"]}) as node:
        node.send(*(files[name] for name in ("defined", "performed", "thick-1", "thin-1")))
        node.settle(4, down=["3d"])
        node.stop()
        node.configure()  # closes the test's own connection
        for path in node.data.glob("catalog.sqlite*"):
            path.unlink()
        with lab:
            node.start()
            assert node.settle(4).previews["done"] == 2
    assert uids(lab) == [study["thin-1"].SOPInstanceUID]
    assert uids(pacs).count(study["thick-1"].SOPInstanceUID) == 1


@pytest.mark.long
def test_a_database_lost_under_a_running_node_is_rebuilt(tmp_path):
    files = save({name: image() for name in "ab"}, tmp_path / "files")
    peer = ScriptedScp()
    with Node(tmp_path, {"pacs": peer}, routing={"default": ["pacs"]}) as node:
        node.send(files["a"])
        node.settle(1, down=["pacs"])
        node.configure()
        for path in node.data.glob("catalog.sqlite*"):
            path.unlink()
        node.send(files["b"])
        with peer:
            wait_until(lambda: len(set(uids(peer))) == 2)
            assert node.settle(2).instances == 2


def test_verify_finds_damage_and_rebuilds_without_sending_history(tmp_path):
    datasets = {name: image() for name in "abcd"}
    with ScriptedScp() as peer, Node(tmp_path, {"pacs": peer}, routing={"default": ["pacs"]}) as node:
        node.send(*save(datasets, tmp_path / "files").values())
        node.settle(4)
        assert node.json("verify") == {"checked": 4, "recovered": 0, "previews_queued": 0, "problems": []}
        forgotten, damaged, missing, _ = sorted(node.data.glob("instances/**/*.dcm"))
        damaged.write_bytes(damaged.read_bytes()[:-1] + b"\xff")
        missing.unlink()
        with closing(sqlite3.connect(node.data / "catalog.sqlite", timeout=30)) as database, database:
            database.execute("PRAGMA foreign_keys = ON")
            database.execute("DELETE FROM instances WHERE key = ?", [forgotten.stem])
        causes = {problem["file"]: problem["cause"] for problem in node.json("verify", code=1)["problems"]}
        assert "checksum" in causes[str(damaged)] and "missing" in causes[str(missing)]
        assert "not in the catalogue" in causes[str(forgotten)] and len(causes) == 3
        shutil.rmtree(next(node.data.glob("previews/*")))
        rebuilt = node.json("verify", "--rebuild", code=1)
        assert (rebuilt["recovered"], len(rebuilt["problems"])) == (1, 2)
        assert node.settle(4).previews == {"done": 3, "failed": 1, "pending": 0, "waiting": 0, "skipped": 0}
    assert len(peer.received) == 4
