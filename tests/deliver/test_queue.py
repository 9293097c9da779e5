"""The courier against real peers."""

import errno
from copy import deepcopy
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import delete

from node.catalog import CatalogError, deliveries, destinations
from node.catalog.deliveries import Lane
from node.catalog.tables import Instance, Routing
from node.deliver import Courier
from node.operations import queue
from node.operations.queue import Selection
from node.operations.resend import resend
from tests.support.gateway import encoded, image, nowhere
from tests.support.peers import ABORT, STALL, ScriptedScp

pytestmark = pytest.mark.both_databases

SLOWLY = {"first": "1h", "max": "4h"}


@pytest.fixture
def towards(open_gateway):
    def make(peer, **more):
        pacs = peer.destination(**{"retry": SLOWLY, **more})
        return open_gateway(destinations={"pacs": pacs}, routing={"default": ["pacs"]})

    return make


def states(gateway):
    return [delivery.state for delivery in gateway.deliveries()]


def uids(peer):
    return [received.sop_instance_uid for received in peer.received]


@pytest.mark.parametrize(
    ("step", "state", "error", "warning"),
    [
        (0x0000, "delivered", None, None),
        ((0xB000, "coerced"), "delivered", None, "B000): coerced"),
        (0x0111, "delivered", None, "has it already"),
        ((0xA700, "disk full"), "pending", "A700): disk full", None),
        ((0xC000, "bad pixels"), "failed", "C000): bad pixels", None),
        (0xA900, "failed", "A900", None),
        (0x0110, "pending", "0110", None),
        (STALL, "pending", "", None),
        (ABORT, "pending", "abort", None),
    ],
)
def test_the_peers_answer_decides(towards, step, state, error, warning):
    with ScriptedScp([step]) as peer:
        gateway = towards(peer, timeout="2s" if step == STALL else "60s")
        gateway.receive(image())
        gateway.deliver("pacs")
        (delivery,) = gateway.deliveries()
        assert (delivery.state, delivery.attempts) == (state, 1)
        assert delivery.last_error is None if error is None else error in delivery.last_error
        assert delivery.warning is None if warning is None else warning in delivery.warning
        gateway.end_back_off()
        gateway.deliver("pacs")
        assert states(gateway) == ["failed" if state == "failed" else "delivered"]


def test_a_queue_goes_out_in_order_over_one_association(towards):
    with ScriptedScp() as peer:
        gateway, datasets = towards(peer), [image() for _ in range(20)]
        gateway.receive(*datasets)
        gateway.deliver("pacs")
    assert [received.data for received in peer.received] == [encoded(dataset) for dataset in datasets]
    assert peer.associations == 1 and gateway.site.store.unsent() == []


def test_130_classes_arrive_over_more_than_one_association(towards):
    with ScriptedScp() as peer:
        gateway = towards(peer)
        gateway.receive(*(image(SOPClassUID=f"1.3.6.1.4.1.99999.{number}") for number in range(130)))
        gateway.deliver("pacs")
    assert states(gateway) == ["delivered"] * 130 and peer.associations > 1


def test_an_outage_backs_off_and_fails_nothing(towards):
    peer = ScriptedScp()
    gateway = towards(peer)
    gateway.receive(image(), image())
    courier, pauses = Courier(gateway.site.catalog, gateway.site.store, gateway.site.audit, Lane("pacs")), []
    for _ in range(30):
        gateway.end_back_off()
        courier.work(gateway.site.settings)
        pauses.append(round((courier.work(gateway.site.settings) - datetime.now(UTC)) / timedelta(hours=1)))
    assert pauses[:4] == [1, 2, 4, 4] and states(gateway) == ["pending"] * 2
    assert all("refused" in one.last_error for one in queue.listing(gateway.site, Selection()).deliveries)
    with peer:
        queue.retry(gateway.site, Selection(), "test")
        gateway.deliver("pacs")
    assert states(gateway) == ["delivered"] * 2 and gateway.status().destinations["pacs"].down_since is None


@pytest.mark.parametrize("step", [ABORT, 0x0110, 0xA700])
def test_a_peer_that_fails_every_object_fails_no_delivery(towards, step):
    with ScriptedScp(lambda _: step if len(peer.received) > 1 else 0) as peer:
        gateway = towards(peer)
        gateway.receive(*(image() for _ in range(4)))
        for _ in range(5):
            gateway.end_back_off()
            gateway.deliver("pacs")
    assert states(gateway) == ["delivered", "pending", "pending", "pending"]


def test_an_object_that_always_aborts_is_set_aside_and_those_behind_it_go_on(towards):
    bad = image()
    with ScriptedScp(
        lambda received: ABORT if received.sop_instance_uid == bad.SOPInstanceUID else 0
    ) as peer:
        gateway = towards(peer)
        gateway.receive(bad, image(), image())
        gateway.deliver("pacs")
        assert states(gateway) == ["pending", "delivered", "delivered"]
        for _ in range(3):
            gateway.end_back_off()
            gateway.deliver("pacs")
    assert states(gateway) == ["failed", "delivered", "delivered"]
    assert "set aside after 4 tries" in gateway.deliveries(bad)[0].last_error


def test_a_damaged_file_is_never_sent(towards):
    with ScriptedScp() as peer:
        gateway = towards(peer)
        gateway.receive(image())
        (path,) = gateway.files()
        path.write_bytes(path.read_bytes()[:-1] + b"\xff")
        gateway.deliver("pacs")
    assert peer.received == [] and "checksum" in gateway.deliveries()[0].last_error


def versions():
    first = image()
    second = deepcopy(first)
    second.PatientName = "PHANTOM^CORRECTED"
    return first, second


def test_a_newer_version_waits_for_the_older(towards):
    with ScriptedScp([0xA700]) as peer:
        gateway, (first, second) = towards(peer), versions()
        gateway.receive(first, second)
        for _ in range(3):
            gateway.deliver("pacs")
            gateway.end_back_off()
    assert [received.data for received in peer.received] == [encoded(first), encoded(first), encoded(second)]


def test_an_older_version_is_never_sent_after_a_newer(towards):
    with ScriptedScp([0xC000]) as peer:
        gateway = towards(peer)
        gateway.receive(*versions())
        for _ in range(2):
            gateway.deliver("pacs")
            gateway.end_back_off()
        queue.retry(gateway.site, Selection(), "test")
        gateway.deliver("pacs")
    assert states(gateway) == ["cancelled", "delivered"] and len(peer.received) == 2


def test_what_was_sent_is_not_repeated_while_the_database_is_away(towards, monkeypatch):
    def fail(*_):
        raise CatalogError

    with ScriptedScp() as peer:
        gateway = towards(peer)
        gateway.receive(image())
        courier = Courier(gateway.site.catalog, gateway.site.store, gateway.site.audit, Lane("pacs"))
        with monkeypatch.context() as patch:
            patch.setattr(deliveries, "record", fail)
            for _ in range(3):
                with pytest.raises(CatalogError):
                    courier.work(gateway.site.settings)
        courier.work(gateway.site.settings)
        courier.hang_up()
    assert states(gateway) == ["delivered"] and len(peer.received) == 1


def test_a_priority_overtakes_the_backlog(towards):
    with ScriptedScp() as peer:
        gateway, stroke = towards(peer), image(StudyDescription="STROKE")
        rule = {"match": {"StudyDescription": "stroke"}, "send_to": ["pacs"], "priority": 10}
        gateway.configure(routing={"default": ["pacs"], "rules": [rule]})
        gateway.receive(image(), image(), stroke)
        gateway.deliver("pacs")
    assert uids(peer)[0] == stroke.SOPInstanceUID and len(peer.received) == 3


def test_a_paused_destination_gets_nothing_until_it_is_resumed(towards):
    with ScriptedScp() as peer:
        gateway = towards(peer)
        queue.set_paused(gateway.site, "pacs", True, "test")
        gateway.receive(image())
        gateway.deliver("pacs")
        assert peer.associations == 0
        queue.set_paused(gateway.site, "pacs", False, "test")
        gateway.deliver("pacs")
    assert states(gateway) == ["delivered"]


def test_nothing_is_sent_outside_the_hours(towards):
    def hours(start, end):
        now = datetime.now(UTC)
        start, end = (f"{now + timedelta(hours=hours):%H:%M}" for hours in (start, end))
        return {"from": start, "to": end, "timezone": "UTC"}

    with ScriptedScp() as peer:
        gateway = towards(peer, hours=hours(1, 2))
        gateway.receive(image())
        gateway.deliver("pacs")
        assert "outside its hours" in queue.listing(gateway.site, Selection()).deliveries[0].last_error
        assert peer.associations == 0
        gateway.configure(destinations={"pacs": peer.destination(hours=hours(-1, 1))})
        gateway.deliver("pacs")
    assert states(gateway) == ["delivered"]


@pytest.mark.parametrize(("by", "sent"), [("series", 1), ("study", 0)])
def test_a_series_or_study_goes_only_once_it_is_quiet(towards, by, sent):
    with ScriptedScp() as peer:
        gateway, first = towards(peer, together={"by": by, "quiet": "10m"}), image()
        gateway.receive(first)
        between = datetime.now(UTC)
        gateway.receive(image(StudyInstanceUID=first.StudyInstanceUID))
        gateway.deliver("pacs")
    assert peer.associations == 0
    with gateway.site.catalog.read() as connection:
        pacs = gateway.site.settings.destinations["pacs"]
        due = [
            len(deliveries.due(connection, Lane("pacs"), pacs, between + timedelta(minutes=m), 9))
            for m in (10, 20)
        ]
    assert due == [sent, 2]


def test_failover_copies_what_waits_but_not_what_is_forbidden(open_gateway):
    def destinations(after):
        return {
            "pacs": {**pacs, "retry": SLOWLY, "failover": {"to": "spare", "after": after}},
            "spare": spare,
        }

    pacs, spare = nowhere("PACS"), nowhere("SPARE")
    rule = {"match": {"Modality": "MG"}, "never_to": ["spare"]}
    gateway = open_gateway(destinations=destinations("1h"), routing={"default": ["pacs"], "rules": [rule]})
    plain, forbidden = image(), image(Modality="MG")
    gateway.receive(plain, forbidden)
    gateway.deliver("pacs")
    assert gateway.fail_over() == 0
    gateway.configure(destinations=destinations("1ms"))
    assert [gateway.fail_over() for _ in "12"] == [2, 0]
    assert (gateway.queued(plain), gateway.queued(forbidden)) == (["pacs", "spare"], ["pacs"])
    assert gateway.deliveries(plain)[1].reason.startswith("failover: pacs has been down since")


def test_a_failover_that_is_added_during_the_outage_heeds_never_to_and_loops(open_gateway):
    pacs, spare = {**nowhere("PACS"), "retry": SLOWLY}, nowhere("SPARE")
    gateway = open_gateway(destinations={"pacs": pacs}, routing={"default": ["pacs"]})
    plain, forbidden, from_spare = image(), image(Modality="MG"), image()
    gateway.receive(plain, forbidden)
    gateway.receive(from_spare, calling_ae="SPARE")
    gateway.deliver("pacs")
    gateway.configure(
        destinations={"pacs": {**pacs, "failover": {"to": "spare", "after": "1ms"}}, "spare": spare},
        routing={"default": ["pacs"], "rules": [{"match": {"Modality": "MG"}, "never_to": ["spare"]}]},
    )
    gateway.fail_over()
    assert ["spare" in gateway.queued(one) for one in (plain, forbidden, from_spare)] == [True, False, False]


def test_a_past_trouble_fails_nothing_over_that_has_not_been_tried(towards):
    with ScriptedScp([ABORT]) as peer:
        gateway, later = towards(peer), image()
        pacs = peer.destination(failover={"to": "spare", "after": "1ms"})
        gateway.configure(destinations={"pacs": pacs, "spare": nowhere("SPARE")})
        gateway.receive(image())
        gateway.deliver("pacs")
    queue.cancel(gateway.site, Selection(), "test")
    gateway.receive(later)
    assert gateway.fail_over() == 0 and gateway.queued(later) == ["pacs"]


@pytest.mark.parametrize("priority", [0, 10])
def test_a_study_that_the_peer_chokes_on_holds_up_no_other(towards, priority):
    bad, good = [image(StudyInstanceUID="1.2.3") for _ in range(12)], image()
    with ScriptedScp(lambda got: 0 if got.sop_instance_uid == good.SOPInstanceUID else 0x0110) as peer:
        gateway = towards(peer)
        rule = {"match": {"StudyInstanceUID": "1.2.3"}, "priority": priority}
        gateway.configure(routing={"default": ["pacs"], "rules": [rule] if priority else []})
        gateway.receive(*bad)
        gateway.receive(good)
        gateway.deliver("pacs")
        with gateway.site.catalog.write() as connection:
            destinations.end_back_off(connection)
        gateway.deliver("pacs")
    assert gateway.deliveries(good)[0].state == "delivered"


def test_urgent_corrections_take_their_older_versions_along(towards, monkeypatch):
    monkeypatch.setattr("node.deliver.courier._BATCH", 1)
    with ScriptedScp() as peer:
        gateway, (first, second) = towards(peer), versions()
        rule = {"match": {"PatientName": "*CORRECTED"}, "priority": 10}
        gateway.configure(routing={"default": ["pacs"], "rules": [rule]})
        gateway.receive(image(), first, second)
        courier = Courier(gateway.site.catalog, gateway.site.store, gateway.site.audit, Lane("pacs"))
        for _ in range(2):
            courier.work(gateway.site.settings)
        courier.hang_up()
    assert [received.data for received in peer.received] == [encoded(first)]


def test_a_correction_that_waits_for_a_busy_series_does_not_spin(towards):
    gateway, (first, second) = towards(ScriptedScp(), together={"quiet": "10m"}), versions()
    del second.StudyInstanceUID
    gateway.receive(first, second)
    courier = Courier(gateway.site.catalog, gateway.site.store, gateway.site.audit, Lane("pacs"))
    before = datetime.now(UTC)
    courier.work(gateway.site.settings)
    assert gateway.deliveries()[1].due_at > before + timedelta(seconds=0.1)


def lose_the_catalogue(gateway):
    with gateway.site.catalog.write() as connection:
        connection.execute(delete(Instance))


def test_a_lost_catalogue_does_not_leave_the_older_version_at_the_destination(towards):
    with ScriptedScp([0xC000]) as peer:
        gateway, (first, second) = towards(peer), versions()
        gateway.receive(first, second)
        for _ in range(2):
            gateway.deliver("pacs")
            gateway.end_back_off()
        lose_the_catalogue(gateway)
        sum(gateway.recorder.recover())
        for _ in range(2):
            gateway.deliver("pacs")
            gateway.end_back_off()
    assert peer.received[-1].data == encoded(second)


def test_an_older_version_that_is_recovered_last_is_not_sent_last(towards):
    with ScriptedScp() as peer:
        gateway, (first, second) = towards(peer), versions()
        gateway.receive(first, second)
        for _ in range(2):
            gateway.deliver("pacs")
            gateway.end_back_off()
        with gateway.site.catalog.write() as connection:
            connection.execute(delete(Instance).where(Instance.superseded))
        sum(gateway.recorder.recover(everything=True))
        resend(gateway.site, None, (), "test", routing=Routing.HISTORY)
        gateway.deliver("pacs")
    assert [received.data for received in peer.received] == [encoded(first), encoded(second)]


def test_a_file_on_a_bad_sector_does_not_hold_back_the_copy_that_replaces_it(towards, monkeypatch):
    def verify(key):
        if key == bad_key:
            raise OSError(errno.EIO, "Input/output error")
        return sound(key)

    with ScriptedScp() as peer:
        gateway, dataset = towards(peer), image()
        gateway.receive(dataset)
        bad_key, sound = gateway.files()[0].stem, gateway.site.store.verify
        monkeypatch.setattr(gateway.site.store, "verify", verify)
        gateway.deliver("pacs")
        assert states(gateway) == ["pending"]
        gateway.receive(dataset)
        for _ in range(2):
            gateway.end_back_off()
            gateway.deliver("pacs")
    assert states(gateway) == ["failed", "delivered"]
