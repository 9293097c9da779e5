"""Finds an instance's storage elements, trying the kinds of protocol in their order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from node.protocols import (
    ElementKind,
    Kind,
    Output,
    ProcedureProtocol,
    ProtocolReference,
    StorageElement,
)
from node.routing.attributes import references_of, text_of
from node.routing.decision import Facts, KnownProtocols, MatchedElement, title
from node.routing.inference import Origin, Traits, infer


@dataclass(frozen=True, slots=True)
class Taken:
    """A storage element of a received protocol that takes the instance."""

    element: MatchedElement
    outputs: tuple[Output, ...]
    because: str


@dataclass
class Search:
    """One instance's search. Each `in_...` method tries one kind of protocol, and notes what it learns."""

    facts: Facts
    known: KnownProtocols
    steps: list[str]
    protocols: dict[str, ProcedureProtocol] = field(default_factory=dict)  # those it belongs to
    missing: dict[str, None] = field(default_factory=dict)  # UIDs referred to but not here, in order
    origins: list[Origin] = field(default_factory=list)  # the most trusted first
    tied: list[Origin] = field(default_factory=list)
    ties: list[str] = field(default_factory=list)
    expected: bool = False  # a protocol with storage elements was tried, so one should take it

    def __post_init__(self) -> None:
        self.references = references_of(self.facts.dataset)
        self._onward: list[ProtocolReference] = []  # to Defined protocols, by way of a Performed one
        self._fetch(self.references)

    @cached_property
    def traits(self) -> Traits:
        return Traits.of(self.facts)

    def in_performed(self) -> list[Taken]:
        references = self._referring_to(Kind.PERFORMED)
        study_uid = text_of(self.facts.dataset, "StudyInstanceUID")
        in_study = self.known.performed_in(study_uid) if study_uid else ()
        protocols = self._here(references) if references else [p for p in in_study if self._may_have_made(p)]
        origins, because = self._origins(references, protocols, "" if references else " in its study")
        owners = protocols if references else [origin.protocol for origin in origins if origin.protocol]
        if not owners and len(protocols) == 1 and not protocols[0].elements:
            owners = protocols
        for protocol in owners:
            if not protocol.storage_elements:
                self.steps.append(f"{title(protocol.kind, protocol.name)} has no storage elements")
                self._onward += _defined_by(protocol, origins)
        # A storage element may store what another Performed protocol of the study describes.
        return self._taking(origins, [*protocols, *in_study], because)

    def in_referenced_defined(self) -> list[Taken]:
        if self.references:
            self._fetch(self._onward)
        else:  # Only an instance that itself refers to a protocol waits for one.
            self._fetch(each for each in self._onward if self.known.by_uid(each.uid))
        references = self._referring_to(Kind.DEFINED) + self._onward
        protocols = self._here(references)
        origins, because = self._origins(
            [each for each in references if each.uid in self.protocols], protocols
        )
        return self._taking(origins, protocols, because)

    def in_defined_by_name(self) -> list[Taken]:
        if any(each.kind == Kind.DEFINED and each.storage_elements for each in self.protocols.values()):
            return []  # Its own Defined protocol has spoken; a namesake cannot know better.
        name = text_of(self.facts.dataset, "ProtocolName")
        named = [each for each in self.known.defined_named(name) if self._same_modality(each)] if name else []
        if not named or not self.traits.kinds:
            return []
        newest, label = _newest(named), title(Kind.DEFINED, named[0].name)
        if len(newest) > 1:
            uids = ", ".join(sorted(each.uid for each in newest))
            self.ties.append(f"several versions of {label} are equally new ({uids}); send a newer one")
            self.steps.append(self.ties[-1])
            return []
        choice = f"; {newest[0].uid} is the newest of {len(named)}" if len(named) > 1 else ""
        self.steps.append(f"its Protocol Name is that of {label}{choice}")
        self.protocols[newest[0].uid] = newest[0]
        origins, because = self._origins([], newest, ", found by name")
        return self._taking(origins, newest, because)

    def all_origins(self) -> list[Origin]:
        """With those that it names in protocols which did not have to be tried."""
        tried = {origin.protocol_uid for origin in self.origins}
        return self.origins + self._numbered(each for each in self.references if each.uid not in tried)

    def _numbered(self, references: Iterable[ProtocolReference]) -> list[Origin]:
        """The elements that references name. Slices are never followed back to their acquisition."""
        reconstructed = any(each.reconstructions for each in (*self.references, *self._onward))
        kind = ElementKind.RECONSTRUCTION if reconstructed else ElementKind.ACQUISITION
        return [
            Origin(each.uid, kind, number, self.protocols.get(each.uid))
            for each in references
            for number in (each.reconstructions if reconstructed else each.acquisitions)
        ]

    def _origins(
        self, references: list[ProtocolReference], protocols: list[ProcedureProtocol], where: str = ""
    ) -> tuple[list[Origin], str]:
        """The elements that the instance came from, and how that is known."""
        origins, because = self._numbered(references), "by reference"
        self.expected |= any(protocol.storage_elements for protocol in protocols)
        if origins:
            self.steps += (f"it refers to {origin}" for origin in origins if origin.protocol)
        elif not protocols:
            return [], ""
        elif not self.traits.kinds:
            self.steps.append(
                "it names no element, and none is inferred for what is neither image nor raw data"
            )
            return [], ""
        else:
            inference = infer(self.traits, protocols)
            self.steps += inference.steps
            origins, because = list(inference.fitting), f"inferred from {inference.basis}"
            if len(origins) > 1:
                self.tied += origins
                self.ties.append(f"{' and '.join(map(str, origins))} fit equally well by {inference.basis}")
                self.steps.append(self.ties[-1])
                return [], ""
            self.steps += (f"it belongs to {origin}{where}, {because}" for origin in origins)
        self.origins += origins
        self.protocols |= {origin.protocol_uid: origin.protocol for origin in origins if origin.protocol}
        return origins, because

    def _taking(self, origins: list[Origin], protocols: list[ProcedureProtocol], because: str) -> list[Taken]:
        taken = []
        for protocol in {each.uid: each for each in protocols}.values() if origins else ():
            for storage in protocol.storage_elements:
                origin = next((each for each in origins if _stores(storage, protocol, each)), None)
                if origin is None:
                    continue
                element = MatchedElement(
                    protocol.uid, protocol.name, protocol.kind.value, storage.number, storage.name
                )
                if outputs := tuple(each for each in storage.outputs if each.takes(self.facts.sop_class_uid)):
                    taken.append(Taken(element, outputs, f"{origin.kind} {origin.number}, {because}"))
                else:
                    self.steps.append(f"{element} names no destination for this SOP class")
        if not taken:
            self.steps += (f"no storage element takes {origin}" for origin in origins if origin.protocol)
        return taken

    def _referring_to(self, kind: Kind) -> list[ProtocolReference]:
        # What a protocol is, once it is here, counts for more than the sequence that names it.
        return [each for each in self.references if self.protocols.get(each.uid, each).kind == kind]

    def _fetch(self, references: Iterable[ProtocolReference]) -> None:
        for reference in references:
            if protocol := self.protocols.get(reference.uid) or self.known.by_uid(reference.uid):
                self.protocols[reference.uid] = protocol
            else:
                self.missing[reference.uid] = None

    def _here(self, references: list[ProtocolReference]) -> list[ProcedureProtocol]:
        uids = dict.fromkeys(each.uid for each in references)
        return [self.protocols[uid] for uid in uids if uid in self.protocols]

    def _may_have_made(self, performed: ProcedureProtocol) -> bool:
        defined = {each.uid for each in self.references}
        from_another = defined and performed.defined_uids and defined.isdisjoint(performed.defined_uids)
        return self._same_modality(performed) and not from_another

    def _same_modality(self, protocol: ProcedureProtocol) -> bool:
        return text_of(self.facts.dataset, "Modality") in ("", protocol.modality)


def _stores(storage: StorageElement, protocol: ProcedureProtocol, origin: Origin) -> bool:
    numbers = storage.acquisitions if origin.kind == ElementKind.ACQUISITION else storage.reconstructions
    return origin.number in numbers and (storage.source_uid or protocol.uid) == origin.protocol_uid


def _defined_by(performed: ProcedureProtocol, origins: list[Origin]) -> list[ProtocolReference]:
    """Performed numbers follow what was run, so only an element's own reference carries a number over."""
    elements = [each.element for each in origins if each.protocol is performed]
    exact = [reference for element in elements if element for reference in element.references]
    return exact or [ProtocolReference(Kind.DEFINED, uid) for uid in performed.defined_uids]


def _newest(protocols: Sequence[ProcedureProtocol]) -> list[ProcedureProtocol]:
    """Those created last, less those that another of them was derived from."""
    latest = max((each.created for each in protocols if each.created), default=None)
    newest = list({each.uid: each for each in protocols if each.created == latest}.values())
    parents = {uid for each in newest for uid in each.predecessors}
    return [each for each in newest if each.uid not in parents] or newest
