"""One storage element of an audited study: what arrived for it, and what became of that."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from node.catalog.instances import AnyRow
from node.catalog.tables import DeliveryState, Routing
from node.operations.protocols import OutputView, StorageView, storage_view
from node.operations.site import Site
from node.protocols import (
    ElementKind,
    ProcedureProtocol,
    StorageElement,
    read_references,
)
from node.receive import Arrived
from node.routing import Decision, site_protocols

_HEADERS_A_SERIES = 4  # localizers of several acquisitions can share a series


@dataclass(frozen=True, slots=True)
class DestinationAudit:
    name: str
    delivered: int = 0
    pending: int = 0
    failed: int = 0
    cancelled: int = 0
    withheld: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class ElementAudit:
    name: str
    defined: StorageView | None
    performed: StorageView | None
    arrived: int
    series: dict[str, int]  # instances, by Series Instance UID
    destinations: tuple[DestinationAudit, ...]
    missing: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Audited:
    row: AnyRow
    decision: Decision
    deliveries: Sequence[AnyRow]


@dataclass(frozen=True, slots=True)
class Side:
    """A storage element, in its protocol."""

    protocol: ProcedureProtocol
    element: StorageElement

    def takes(self, instance: Audited) -> bool:
        key = (self.protocol.uid, self.element.number)
        return any((each.protocol_uid, each.number) == key for each in instance.decision.elements)


class Auditor:
    """Goes through a study's elements, and gathers the instances that are not delivered."""

    def __init__(self, site: Site, instances: Sequence[Audited]) -> None:
        self._site, self.instances = site, instances
        self._own = site_protocols(site.settings)
        self._seen: set[int] = set()
        self.undelivered: dict[str, None] = {}

    def element(self, plan: Side | None, run: Side | None) -> ElementAudit:
        sides = [side for side in (run, plan) if side]
        taken = [each for each in self.instances if any(side.takes(each) for side in sides)]
        self._seen.update(each.row.id for each in taken)
        defined, performed = (self._view(side) for side in (plan, run))
        missing = [*self._not_arrived(sides[0], taken)]
        if defined and performed:
            skipped = (each for each in defined.destinations if each not in performed.destinations)
            missing += (f"{each} is defined, but the Performed protocol does not name it" for each in skipped)
        view = performed or defined
        destinations, problems = self._account(taken, view.outputs if view else ())
        return ElementAudit(
            name=sides[0].element.name or sides[-1].element.name or f"element {sides[0].element.number}",
            defined=defined,
            performed=performed,
            arrived=len(taken),
            series=dict(Counter(each.row.series_uid for each in taken)),
            destinations=destinations,
            missing=(*missing, *problems),
        )

    def others(self) -> ElementAudit:
        """What no element has taken so far."""
        rest = [each for each in self.instances if each.row.id not in self._seen]
        destinations, problems = self._account(rest, ())
        return ElementAudit(
            name="No element",
            defined=None,
            performed=None,
            arrived=len(rest),
            series=dict(Counter(each.row.series_uid for each in rest)),
            destinations=destinations,
            missing=problems,
        )

    def _view(self, side: Side | None) -> StorageView | None:
        if side is None:
            return None
        return storage_view(side.element, self._site.settings, self._own.get(side.protocol.uid))

    def _account(
        self, instances: Sequence[Audited], outputs: Sequence[OutputView]
    ) -> tuple[tuple[DestinationAudit, ...], tuple[str, ...]]:
        counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        problems: Counter[str] = Counter()
        for instance in instances:
            for name, state, problem in _fates(instance, outputs):
                if name and state:
                    counts[name][state] += 1
                if problem:
                    problems[problem] += 1
                    self.undelivered[instance.row.sop_instance_uid] = None
        return (
            tuple(DestinationAudit(name, **states) for name, states in counts.items()),
            tuple(f"{count} of {len(instances)} {problem}" for problem, count in problems.items()),
        )

    def _not_arrived(self, side: Side, taken: Sequence[Audited]) -> Iterator[str]:
        if not taken:
            yield "nothing arrived"
            return
        sources = [(ElementKind.ACQUISITION, number) for number in side.element.acquisitions]
        sources += [(ElementKind.RECONSTRUCTION, number) for number in side.element.reconstructions]
        if len(sources) < 2 or side.element.source_uid or side.protocol.uid in self._own:
            return
        by_series = defaultdict(list)
        for instance in taken:
            by_series[instance.row.series_id].append(instance.row)
        origins = [self._origins(side.protocol, rows) for rows in by_series.values()]
        if not all(origins):
            return  # a series of unknown origin could be any of them
        for source in sources:
            if not any(source in each for each in origins):
                yield f"nothing arrived from {side.protocol.element(*source) or '{} element {}'.format(*source)}"

    def _origins(self, protocol: ProcedureProtocol, series: Sequence[AnyRow]) -> set[tuple[ElementKind, int]]:
        """The elements that a series came from: those that it names, or else those with its description."""
        site = self._site
        on_disk = (row for row in series if not row.deleted_at)
        named = {
            (kind, number)
            for row in islice(on_disk, _HEADERS_A_SERIES)
            for each in read_references(Arrived.read_again(site.store, row, site.settings.limits).dataset)
            if each.uid == protocol.uid
            for kind, numbers in {
                ElementKind.ACQUISITION: each.acquisitions,
                ElementKind.RECONSTRUCTION: each.reconstructions,
            }.items()
            for number in numbers
        }
        description = series[0].series_description.casefold()
        described = (each for each in protocol.elements if each.series_description.casefold() == description)
        return named or {(each.kind, each.number) for each in described if description}


def _fates(instance: Audited, outputs: Sequence[OutputView]) -> Iterator[tuple[str, str, str]]:
    """For each destination of an instance: its name, the delivery's state, and what is wrong."""
    if instance.row.routing == Routing.HISTORY:
        return  # handed on before the catalogue was rebuilt
    if instance.row.routing == Routing.WAITING:
        yield "", "", "waiting for a protocol"
    elif instance.row.routing == Routing.UNROUTED:
        yield "", "", "without any destination"
    latest = {each.destination: each for each in instance.deliveries}
    reached = {each.destination for each in instance.deliveries if each.state == DeliveryState.DELIVERED}
    for name, delivery in latest.items():
        if name in reached:
            yield name, DeliveryState.DELIVERED, ""
        else:
            why = f" ({delivery.last_error})" if delivery.last_error else ""
            yield name, delivery.state, f"not delivered to {name}: {delivery.state}{why}"
    withheld = {route.name for route in instance.decision.withheld}
    for output in outputs:
        name = output.destination or output.address
        if name in latest or not output.takes(instance.row.sop_class_uid):
            continue
        if name in withheld:
            yield name, "withheld", ""
        elif output.problem:
            yield "", "", f"not delivered, as the element {output.problem}"
        else:
            yield "", "", f"never queued for {name}; `dicom-node resend` can send them"
