"""The standard's example, from DCMTK's storescu to three of its storescp."""

from collections import Counter
from contextlib import ExitStack

import pytest

from node.protocols.example import head_ct_study
from tests.support.node import Node, save
from tests.support.peers import StoreScp, data_set_bytes

TITLES = {"pacs": "MHPACS", "3d": "3DWS", "raw": "RAWCACHE"}
KINDS = {"pacs": ("localizer", "thick", "thin", "performed"), "3d": ("thin",), "raw": ("raw",)}


@pytest.fixture(params=["generated", "corpus"])
def study(request, tmp_path):
    if request.param == "corpus":
        return {
            path.stem: path
            for path in sorted((request.getfixturevalue("corpus") / "protocols").glob("*.dcm"))
        }
    return save(head_ct_study(), tmp_path / "study")


@pytest.fixture
def peers(tmp_path):
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(StoreScp(tmp_path / name, ae_title=title))
            for name, title in TITLES.items()
        }


def assert_arrived(study, name, peer):
    expected = Counter(data_set_bytes(path) for stem, path in study.items() if stem.startswith(KINDS[name]))
    assert expected.total() == {"pacs": 12, "3d": 6, "raw": 1}[name]
    assert Counter(map(data_set_bytes, peer.wait_for(expected.total()))) == expected


@pytest.mark.both_databases
@pytest.mark.parametrize("protocols_first", [True, False])
def test_each_destination_gets_its_instances_once_and_unchanged(
    tmp_path, database, study, peers, protocols_first
):
    protocols = [study["defined"], study["performed"]]
    images = [path for path in study.values() if path not in protocols]
    routing = {"default": ["pacs"], "wait_for_protocol": "5m"}
    with Node(tmp_path / "node", peers, routing=routing, database=database) as node:
        for paths in (protocols, images) if protocols_first else (images, protocols):
            node.send(*paths)
        status = node.settle(14)
        assert node.stop() == 0
    for name, peer in peers.items():
        assert_arrived(study, name, peer)
    assert (status.unrouted, status.flagged, status.previews["done"], status.previews["failed"]) == (
        0,
        0,
        11,
        0,
    )
    assert len(list(node.data.glob("previews/**/*.jpg"))) == 11


def test_a_destination_that_is_off_catches_up_across_a_restart_and_delays_no_other(tmp_path, peers):
    study = save(head_ct_study(), tmp_path / "study")
    peers["3d"].stop()
    with Node(tmp_path / "node", peers, routing={"default": ["pacs"]}) as node:
        node.send(*study.values())
        assert node.settle(14, down=["3d"]).destinations["3d"].pending == 6
        assert_arrived(study, "pacs", peers["pacs"])
        assert_arrived(study, "raw", peers["raw"])
        assert node.stop() == 0
        listed = node.json("queue", "list")["deliveries"]
        assert len(listed) == 6 and all("refused" in delivery["last_error"] for delivery in listed)
        node.start()
        peers["3d"].start()
        assert node.settle(14).destinations["3d"].failed == 0
    for name, peer in peers.items():
        assert_arrived(study, name, peer)
