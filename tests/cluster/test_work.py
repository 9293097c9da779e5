"""What must hold across the nodes of a cluster."""

import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from copy import deepcopy

import httpx
import pytest
from pynetdicom import evt

from node.protocols.example import head_ct_study
from tests.support.cluster import Cluster, freeze, thaw
from tests.support.commands import command
from tests.support.commitment import Peer, reference, report, request
from tests.support.gateway import encoded, image
from tests.support.node import Node, save
from tests.support.peers import ScriptedScp
from tests.support.tools import wait_until


def images(folder, count):
    return save({f"{number:03}": image() for number in range(count)}, folder).values()


def test_nodes_that_start_together_on_an_empty_database_route_the_head_ct_as_one(tmp_path, postgres):
    study = save(head_ct_study(), tmp_path / "study")
    protocols = [study.pop("defined"), study.pop("performed")]
    with (
        ScriptedScp(ae_title="MHPACS") as pacs,
        ScriptedScp(ae_title="3DWS") as lab,
        ScriptedScp(ae_title="RAWCACHE") as raw,
        Cluster(
            tmp_path,
            postgres.database(""),
            {"pacs": pacs, "3d": lab, "raw": raw},
            routing={"default": ["pacs"], "wait_for_protocol": "5m"},
        ) as cluster,
    ):
        first, second = cluster.add("first", "receive"), cluster.add("second", "receive")
        worker = cluster.add("worker", "deliver", "preview", "web", web={"enabled": True})
        cluster.start()
        first.send(*study.values())
        wait_until(lambda: cluster.desk.status().waiting == 12)
        assert pacs.received == []
        second.send(*protocols)
        status = cluster.desk.settle(14)
        assert [len(peer.received) for peer in (pacs, lab, raw)] == [12, 6, 1]
        assert (status.flagged, status.previews["done"], status.previews["failed"]) == (0, 11, 0)
        assert sorted(name.split()[1] for name in status.nodes) == [
            "deliver,preview,web",
            "receive",
            "receive",
        ]
        assert status.running and worker.port is None and first.url is None
        assert httpx.get(f"{worker.url}/api/status", trust_env=False).json()["instances"] == 14
        assert list(ThreadPoolExecutor().map(Node.stop, (first, second, worker))) == [0, 0, 0]
        wait_until(lambda: not cluster.desk.status().running)
        assert not any("error" in node.log.read_text() for node in cluster.members.values())
        assert all(socket.gethostname() in log.name for log in tmp_path.glob("data/audit/*"))


class Counting(ScriptedScp):
    """Notes how many associations it has had at once."""

    def __init__(self, script=()):
        handlers = [(evt.EVT_ACCEPTED, self._note)]
        super().__init__(script, handlers=handlers)
        self.most = 0

    def _note(self, event):
        self.most = max(self.most, sum(not one.is_released for one in event.assoc.ae.active_associations))


def test_the_limit_on_associations_the_hours_and_the_commands_hold_for_all_nodes(tmp_path, postgres):
    now = time.gmtime()
    closed = {
        "from": f"{(now.tm_hour + 2) % 24:02}:00",
        "to": f"{(now.tm_hour + 3) % 24:02}:00",
        "timezone": "UTC",
    }
    with (
        Counting(lambda _: time.sleep(0.02) or 0) as pacs,
        ScriptedScp([0xA900], ae_title="LAB") as lab,
        Cluster(
            tmp_path,
            postgres.database(),
            {"pacs": pacs.destination(associations=2, hours=closed), "lab": lab},
            routing={"default": ["pacs", "lab"]},
            previews={"enabled": False},
        ) as cluster,
    ):
        desk = cluster.desk
        cluster.add("first", "deliver"), cluster.add("second", "deliver")
        cluster.start()
        assert "once `dicom-node serve` runs" not in desk.run("import", *images(tmp_path / "in", 40))
        assert desk.settle(40, down=["pacs"]).destinations["lab"].failed == 1
        assert pacs.received == []

        cluster.configure({"pacs": pacs.destination(associations=2), "lab": lab})
        assert desk.run("reload") == "Reloaded 2 nodes.\n"
        desk.run("queue", "retry")
        assert [to.delivered for to in desk.settle(40).destinations.values()] == [40, 40]
        assert (len(pacs.received), pacs.most) == (40, 2)
        assert desk.json("verify") == {"checked": 40, "recovered": 0, "previews_queued": 0, "problems": []}

        cluster.members["second"].config.write_text("node: {prot: 104}")
        complaint = desk.run("reload", code=2)
        assert complaint.count("keeps its old settings") == 1
        assert f":{cluster.members['second'].process.pid}:" in complaint


@pytest.mark.long
def test_a_worker_that_thaws_sends_no_more_and_the_newer_version_comes_last(tmp_path, postgres):
    old, others = image(), [image() for _ in range(5)]
    new = deepcopy(old)
    new.PatientName = "PHANTOM^CORRECTED"
    stored, is_on_the_wire, goes_on = [], threading.Event(), threading.Event()

    def store_the_first_late(received):
        if not is_on_the_wire.is_set():
            is_on_the_wire.set()
            goes_on.wait(60)
        stored.append(received)
        return 0

    with (
        ScriptedScp(store_the_first_late) as pacs,
        Cluster(
            tmp_path,
            postgres.database(),
            {"pacs": pacs},
            routing={"default": "pacs"},
            previews={"enabled": False},
        ) as cluster,
    ):
        frozen, other = cluster.add("frozen", "deliver"), cluster.add("other", "receive", "deliver")
        cluster.desk.run("import", *save(dict(enumerate([old, *others])), tmp_path / "in").values())
        cluster.start("frozen")
        assert is_on_the_wire.wait(60)
        freeze(frozen)
        cluster.start("other")
        other.send(*save({"new": new}, tmp_path / "in").values())
        wait_until(lambda: cluster.desk.status().destinations["pacs"].delivered == 7)
        goes_on.set()
        thaw(frozen)
        wait_until(lambda: cluster.desk.status().destinations["pacs"].delivered == 8)
        versions = [one.data for one in stored if one.sop_instance_uid == old.SOPInstanceUID]
        assert versions == [encoded(one) for one in (old, new, old, new)]
        assert len(stored) == len(versions) + len(others)

        other.kill()
        cluster.desk.run("import", *images(tmp_path / "later", 1))
        wait_until(lambda: len(stored) == 10, what="the thawed worker to work again")


def test_commitment_and_retention_are_done_once(tmp_path, postgres):
    dataset = image()
    with (
        Peer() as pacs,
        Peer("CT1") as scanner,
        Cluster(
            tmp_path,
            postgres.database(),
            {"pacs": pacs.destination(archive=True, commitment=True)},
            routing={"default": "pacs"},
            previews={"enabled": False},
            commitment={"requesters": {"CT1": {"host": "127.0.0.1", "port": scanner.port}}},
        ) as cluster,
    ):
        desk, receiver = cluster.desk, cluster.add("first", "receive")
        cluster.add("second", "deliver")
        cluster.start()
        receiver.send(*save({"slice": dataset}, tmp_path / "in").values())
        uid = request(desk, reference(dataset))
        wait_until(lambda: pacs.requests)
        assert report(desk, pacs.requests[0]) == 0
        wait_until(lambda: scanner.reports)
        cluster.configure(retention={"max_age": "0s"})
        desk.run("reload")

        def deletions():
            return sum(log.read_text().count('"delete"') for log in tmp_path.glob("data/audit/*"))

        wait_until(deletions, 20)
        assert list(desk.site.store.keys()) == []
        assert (len(pacs.requests), scanner.reports, deletions()) == (
            1,
            [(uid, {dataset.SOPInstanceUID: 0})],
            1,
        )


def test_a_database_is_shared_only_by_nodes_with_roles_and_the_same_files(tmp_path, postgres):
    def refusal(name, beside, *arguments):
        newcomer = Node(tmp_path / name, database=beside.settings["database"])
        return pool.submit(newcomer.run, "serve", *arguments, code=1)

    alone, member = (Node(tmp_path / name, database={"url": postgres.database()}) for name in "am")
    with alone, ExitStack() as stack, ThreadPoolExecutor() as pool:  # each newcomer waits before it gives up
        with_role = refusal("1", alone, "--role", "preview")
        stack.push(member).start("--role", "preview")
        without_role, with_own_files = refusal("2", member), refusal("3", member, "--role", "deliver")
        assert "only if each is started with --role" in with_role.result()
        assert f":{member.process.pid}:" in without_role.result()
        assert "does not see the files of" in with_own_files.result()


@pytest.mark.parametrize(
    ("role", "settings", "complaint"),
    [
        ("deliver", "", "--role needs PostgreSQL"),
        (
            "web",
            "{web: {enabled: false}, database: {url: 'postgresql://127.0.0.1:1/x'}}",
            "web.enabled is false",
        ),
        ("boss", "", "'receive'"),
    ],
)
def test_a_role_that_cannot_be_had_is_wrong_use(tmp_path, role, settings, complaint):
    (tmp_path / "node.yaml").write_text(settings)
    result = command("serve", "--role", role, "-c", tmp_path / "node.yaml")
    assert result.returncode == 2 and complaint in result.stderr


@pytest.mark.parametrize(
    ("words", "settings", "complaint"),
    [
        (["serve", "--role", "web"], "", "with its cluster extra"),
        (["serve"], "store: {s3: {bucket: b, endpoint: 'http://127.0.0.1:1'}}", "with its s3 extra"),
        (["serve"], "database: {url: 'postgresql://127.0.0.1:1/x'}", "with its postgresql extra"),
    ],
)
def test_a_missing_extra_is_named_by_what_needs_it(tmp_path, words, settings, complaint):
    (tmp_path / "node.yaml").write_text(settings)
    hidden = (
        "import sys; sys.modules.update(procrastinate=None, boto3=None, psycopg=None); import node.__main__"
    )
    words = [sys.executable, "-c", hidden, *words, "-c", "node.yaml"]
    result = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and complaint in result.stderr and "Traceback" not in result.stderr
