"""Recording and routing a batch of arrivals in one transaction."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection

from node.catalog import decisions, deliveries, instances, previews, protocols
from node.catalog.description import Description
from node.catalog.instances import AnyRow
from node.catalog.tables import DeliveryState, Routing
from node.protocols import is_approval, is_protocol
from node.receive.recording.arrived import Arrived
from node.receive.recording.ledger import Ledger, end_of_wait, routing_columns
from node.routing import Decision
from node.settings import Settings
from node.store import DamagedFile, Store, is_passing

_ARRIVALS_AN_HOUR = 3  # more of the same content is taken for a loop
_VERSIONS_AN_HOUR = 50  # a loop through a peer that changes each copy would otherwise fill the disk


def is_about_protocols(arrived: Arrived) -> bool:
    return is_protocol(arrived.receipt.sop_class_uid) or is_approval(arrived.receipt.sop_class_uid)


class Batch:
    """No UID may occur twice in a batch, and a protocol must come last: what follows it depends on it."""

    def __init__(
        self, connection: Connection, store: Store, settings: Settings, history: Collection[str]
    ) -> None:
        self._connection, self._store, self._settings = connection, store, settings
        self._history = set(history)
        self._now = datetime.now(UTC)
        self._protocols = protocols.Known(connection)
        self._ledger = Ledger(self._now, settings)
        self._series: dict[tuple[str, str], int | None] = {}

    def record(self, batch: Sequence[Arrived]) -> dict[str, int]:
        """Returns the instance's id for each arrival's key."""
        known = instances.current(self._connection, [arrived.receipt.sop_instance_uid for arrived in batch])
        ids, new = {}, []
        for arrived in batch:
            earlier = known.get(arrived.receipt.sop_instance_uid)
            if earlier and self._is_same(arrived, earlier):
                ids[arrived.key] = earlier.id
                self._record_again(arrived, earlier)
            else:
                if earlier and arrived.key in self._history and self._must_follow(arrived, earlier):
                    self._history.remove(arrived.key)
                new.append((arrived, earlier))
        ids |= self._record_new(new)
        instances.add_arrivals(self._connection, [_arrival(arrived, ids[arrived.key]) for arrived in batch])
        self._ledger.write(self._connection)
        return ids

    def _is_same(self, arrived: Arrived, earlier: AnyRow) -> bool:
        receipt = arrived.receipt
        same = (receipt.checksum, receipt.transfer_syntax_uid) == (
            earlier.checksum,
            earlier.transfer_syntax_uid,
        )
        if not same or earlier.deleted_at:
            return False
        try:
            self._store.verify(earlier.key)
        except (DamagedFile, OSError) as error:
            if is_passing(error):
                raise
            return False  # the new copy is the only good one
        return True

    def _must_follow(self, arrived: Arrived, earlier: AnyRow) -> bool:
        """Whether recovery is sending an older version again, which must not have the last word."""
        if earlier.key > arrived.key:
            return False
        return earlier.routing in (Routing.WAITING, Routing.UNROUTED) or any(
            one.state in (DeliveryState.PENDING, DeliveryState.FAILED)
            or one.finished_at > arrived.receipt.received_at
            for one in deliveries.of(self._connection, [earlier.id])[earlier.id]
        )

    def _record_again(self, arrived: Arrived, instance: AnyRow) -> None:
        if arrived.key in self._history:
            return
        decision = arrived.decide(self._protocols, self._settings, wait_over=instance.wait_until is None)
        earlier = self._ledger.withdraw(deliveries.of(self._connection, [instance.id])[instance.id], decision)
        skip = {delivery.destination for delivery in earlier if delivery.state is DeliveryState.PENDING}
        since = arrived.receipt.received_at - timedelta(hours=1)
        if instances.count_arrivals(self._connection, instance.id, since) >= _ARRIVALS_AN_HOUR:
            skip = {delivery.destination for delivery in earlier}
            loop = (
                f"it arrived more than {_ARRIVALS_AN_HOUR} times in an hour, last from "
                f"{arrived.receipt.calling_ae}: taken for a loop, and not sent again"
            )
            decision = replace(decision, flags=(*decision.flags, loop))
        columns = routing_columns(arrived, decision, instance.wait_until, has_deliveries=bool(earlier))
        instances.change(self._connection, instance.id, **columns)
        self._ledger.enter(instance.id, arrived, decision, "received again", skip=skip)

    def _record_new(self, new: Sequence[tuple[Arrived, AnyRow | None]]) -> dict[str, int]:
        decided, rows = [], []
        # Newest first, so that each series is noted once, with its latest time.
        for arrived, _ in reversed(new):
            self._series_of(arrived)
        for arrived, earlier in new:
            is_history = arrived.key in self._history
            decision = arrived.decide(self._protocols, self._settings, wait_over=is_history)
            if earlier and earlier.supersedes and not is_history:
                decision = self._unless_it_loops(arrived, decision)
            decided.append((arrived, decision))
            rows.append(self._row(arrived, decision, earlier))
        ids = instances.add(self._connection, rows)
        for (arrived, decision), row in zip(decided, rows, strict=True):
            self._enter(ids[arrived.key], arrived, decision, is_newest=not row["superseded"])
        if self._settings.previews.enabled:
            windows = {ids[arrived.key]: decision.window for arrived, decision in decided}
            previews.request(self._connection, windows, self._now)
            if self._settings.previews.three_plane:
                previews.request_series(self._connection, set(filter(None, self._series.values())), self._now)
        return ids

    def _unless_it_loops(self, arrived: Arrived, decision: Decision) -> Decision:
        receipt = arrived.receipt
        since = receipt.received_at - timedelta(hours=1)
        if instances.count_versions(self._connection, receipt.sop_instance_uid, since) < _VERSIONS_AN_HOUR:
            return decision
        loop = (
            f"more than {_VERSIONS_AN_HOUR} versions of it arrived in an hour, the last from "
            f"{receipt.calling_ae}: taken for a loop, and kept as unrouted"
        )
        return replace(decision, destinations=(), waiting_for=(), flags=(*decision.flags, loop))

    def _row(self, arrived: Arrived, decision: Decision, earlier: AnyRow | None) -> dict[str, object]:
        receipt = arrived.receipt
        columns = routing_columns(arrived, decision, end_of_wait(arrived, self._settings))
        if arrived.key in self._history:
            columns |= {"routing": Routing.HISTORY, "flagged": False}
        superseded = arrived.is_recovered and earlier is not None and earlier.key > arrived.key
        if earlier:
            instances.change(
                self._connection, earlier.id, **{"supersedes" if superseded else "superseded": True}
            )
        return {
            "key": arrived.key,
            "sop_instance_uid": receipt.sop_instance_uid,
            "sop_class_uid": receipt.sop_class_uid,
            "transfer_syntax_uid": receipt.transfer_syntax_uid,
            "series_id": self._series_of(arrived),
            "size": receipt.size,
            "checksum": receipt.checksum,
            "received_at": receipt.received_at,
            "calling_ae": receipt.calling_ae,
            "called_ae": receipt.called_ae,
            "source": receipt.source,
            "superseded": superseded,
            "supersedes": earlier is not None and not superseded,
            **Description(arrived.dataset).instance(),
            **columns,
        }

    def _enter(self, instance_id: int, arrived: Arrived, decision: Decision, *, is_newest: bool) -> None:
        is_history = arrived.key in self._history
        if is_history:
            cause = "recovered from its file; handed on before, so not sent again"
            self._ledger.enter(instance_id, arrived, decision, cause, skip=self._settings.destinations)
        else:
            self._ledger.enter(instance_id, arrived, decision, "received")
        if is_newest and not arrived.fault and is_about_protocols(arrived):
            protocol = protocols.record(self._connection, arrived.dataset, instance_id)
            if protocol:
                at = arrived.receipt.received_at
                decisions.request_review(self._connection, protocol.uid, self._series_of(arrived), at)

    def _series_of(self, arrived: Arrived) -> int | None:
        description, receipt = Description(arrived.dataset), arrived.receipt
        uids = (description.study_uid, description.series_uid)
        if uids not in self._series:
            self._series[uids] = instances.note_series(
                self._connection, description, receipt.calling_ae, receipt.received_at
            )
        return self._series[uids]


def _arrival(arrived: Arrived, instance_id: int) -> dict[str, object]:
    receipt = arrived.receipt
    return {
        "key": arrived.key,
        "instance_id": instance_id,
        "received_at": receipt.received_at,
        "calling_ae": receipt.calling_ae,
        "source": receipt.source,
    }
