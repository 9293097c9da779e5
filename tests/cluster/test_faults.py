"""Under load, with one part after another taken away: all that was acknowledged arrives."""

import shutil
from pathlib import Path

import pytest

from node.catalog.database import Lock
from tests.support.cluster import Cluster, Load, associate, freeze, haproxy, thaw
from tests.support.gateway import encoded, image
from tests.support.node import Node, save
from tests.support.peers import ScriptedScp, StoreScp, data_set_bytes
from tests.support.tools import free_port, wait_until

SCANNER, STRANGER = "127.0.0.9", "127.0.0.8"


def assert_all_arrived(load, node, pacs):
    expected = {encoded(dataset) for dataset in load.acknowledged.values()}
    wait_until(lambda: expected <= set(map(data_set_bytes, pacs.files())), 90, "all that was acknowledged")
    status = node.settle(len(expected))
    assert status.destinations["pacs"].delivered == status.previews["done"] == status.instances
    assert node.json("verify")["problems"] == []


@pytest.mark.long
def test_two_of_each_behind_haproxy_are_killed_in_turn(tmp_path, postgres):
    ports = {name: free_port() for name in ("LISTEN", "RECEIVER_1", "RECEIVER_2")}
    config = Path(shutil.copy(Path(__file__).parents[2] / "config/haproxy.cfg", tmp_path))
    with (
        StoreScp(tmp_path / "pacs") as pacs,
        Cluster(
            tmp_path,
            postgres.database(),
            {"pacs": pacs.destination(associations=2)},
            routing={"default": "pacs"},
            previews={"workers": 1},
            node={"trusted_proxies": "127.0.0.1", "senders": [{"ae_title": "CT1", "source": SCANNER}]},
        ) as cluster,
    ):
        for number in (1, 2):
            cluster.add(f"receive-{number}", "receive", node={"port": ports[f"RECEIVER_{number}"]})
            cluster.add(f"deliver-{number}", "deliver")
            cluster.add(f"preview-{number}", "preview")
        cluster.start()
        addresses = [f"{name}=127.0.0.1:{port}" for name, port in ports.items()]
        cluster.callback(haproxy(config, [ports["LISTEN"]], environment=addresses).stop)
        assert associate(ports["LISTEN"], STRANGER).is_rejected

        def progress():
            now = cluster.desk.status()
            return now.destinations["pacs"].delivered, now.previews["done"]

        with Load(ports["LISTEN"], SCANNER) as load:
            for name, node in cluster.members.items():
                load.wait_for_more()
                node.kill()
                load.wait_for_more()
                # The first of each kind comes back, so that the second can go, and that one stays away.
                if name.endswith("1"):
                    cluster.start(name)
            before = progress()
            wait_until(lambda: all(now > then for now, then in zip(progress(), before, strict=True)))
        assert_all_arrived(load, cluster.desk, pacs)
        stored = cluster.desk.site.instances_named(next(iter(load.acknowledged)))
        assert [instance.source for instance in stored] == [SCANNER]


@pytest.mark.parametrize(
    "roles",
    [(), pytest.param(("receive", "deliver", "preview"), marks=pytest.mark.long)],
    ids=["alone", "with roles"],
)
def test_a_crash_of_the_database_refuses_no_sender_and_loses_nothing(tmp_path, postgres, roles):
    arguments = [word for role in roles for word in ("--role", role)]
    with StoreScp(tmp_path / "pacs") as pacs:
        node = Node(
            tmp_path / "node",
            {"pacs": pacs},
            routing={"default": "pacs"},
            database={"url": postgres.database()},
        )
        try:
            node.start(*arguments)
            with Load(node.port) as load:
                for _ in range(2):
                    pacs.wait_for(len(load.acknowledged) + 5)
                    postgres.crash()
                    try:
                        load.wait_for_more()
                    finally:
                        postgres.start()
            assert load.failures == 0
            assert_all_arrived(load, node, pacs)
            wait_until(lambda: node.status().nodes, what="the node to take its place again")
            assert "has died" not in node.log.read_text()
        finally:
            node.__exit__(True)


@pytest.mark.long
def test_a_recorder_that_freezes_in_its_transaction_holds_up_nobody_for_long(tmp_path, postgres):
    url, datasets = postgres.database(), [image() for _ in range(3)]
    waiting = f"SELECT 1 FROM pg_locks WHERE objid = {Lock.WRITING.value} AND NOT granted"
    recording = f"SELECT 1 FROM pg_locks WHERE objid = {Lock.RECORDING.value} AND granted"
    with (
        ScriptedScp() as pacs,
        Cluster(
            tmp_path, url, {"pacs": pacs}, routing={"default": "pacs"}, previews={"enabled": False}
        ) as cluster,
    ):
        frozen, _ = cluster.add("frozen", "receive"), cluster.add("other", "deliver")
        cluster.start("frozen")
        paths = list(save(dict(enumerate(datasets)), tmp_path / "in").values())
        frozen.send(paths[0])
        cluster.desk.settle(1, down=["pacs"])
        with cluster.desk.site.catalog.write():
            frozen.send(paths[1])
            wait_until(lambda: postgres.execute(waiting) and postgres.execute(recording))
            freeze(frozen)
        cluster.start("other")
        wait_until(lambda: len(pacs.received) == 2)
        thaw(frozen)
        frozen.send(paths[2])
        assert cluster.desk.settle(3).flagged == 0
        assert [one.data for one in pacs.received] == [encoded(dataset) for dataset in datasets]
