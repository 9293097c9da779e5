"""What protocols say about an instance: its storage elements, their destinations, and facts for the rules."""

from dataclasses import dataclass, field

from pydicom import uid

from node.protocols import Element, ElementKind, OutputKind, is_non_patient, is_protocol
from node.routing.attributes import text_of
from node.routing.decision import Facts, KnownProtocols, MatchedElement, Route
from node.routing.directory import Unresolved, loop_by_title, resolve
from node.routing.inference import Origin
from node.routing.matching import Subject
from node.routing.search import Search, Taken
from node.routing.sites import site_elements
from node.settings import Fact, Settings

# Devices route these by their own configuration, not by storage elements (PS3.3 C.34.14).
_DOSE_REPORTS = {
    uid.XRayRadiationDoseSRStorage,
    uid.EnhancedXRayRadiationDoseSRStorage,
    uid.PatientRadiationDoseSRStorage,
    uid.RadiopharmaceuticalRadiationDoseSRStorage,
}


@dataclass(slots=True)
class Outcome:
    elements: list[MatchedElement] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)
    withheld: list[Route] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    needs_default: str = ""  # why the default applies whatever the rules give
    waiting_for: tuple[str, ...] = ()
    unknown: frozenset[Fact] = frozenset()  # what the awaited protocols may yet tell
    window: tuple[float, float] | None = None


def by_elements(subject: Subject, known: KnownProtocols, settings: Settings, wait_over: bool) -> Outcome:
    """Follow the protocols, and teach the subject their facts."""
    facts, outcome = subject.facts, Outcome()
    search = Search(facts, known, outcome.steps)
    stated = text_of(facts.dataset, "ContentQualification")
    subject.learn({Fact.CONTENT_QUALIFICATION: [stated]})
    if is_non_patient(facts.sop_class_uid):
        outcome.steps.append("a non-patient object is forwarded only by a rule that names its SOPClassUID")
    elif is_protocol(facts.sop_class_uid) or facts.sop_class_uid in _DOSE_REPORTS:
        outcome.steps.append("Performed protocols and dose reports follow the rules and the default")
    else:
        _find(subject, search, settings, wait_over, outcome)

    origins = [*search.origins, *search.numbered(search.references)]
    made_by = [element for origin in origins if (element := origin.element)]
    outcome.window = next(filter(None, map(_window, made_by)), None)
    outcome.unknown = frozenset(
        [Fact.PROTOCOL, Fact.ELEMENT, *([] if stated else [Fact.CONTENT_QUALIFICATION])]
        if outcome.waiting_for
        else []
    )
    protocols = [text for each in search.protocols.values() for text in (each.name, each.uid)]
    protocols += (text for each in outcome.elements for text in (each.protocol_name, each.protocol_uid))
    if is_protocol(facts.sop_class_uid):
        protocols += (text_of(facts.dataset, key) for key in ("ProtocolName", "SOPInstanceUID"))
    elements = [text for each in outcome.elements for text in (each.name, str(each.number))]
    subject.learn(
        {
            Fact.PROTOCOL: [*protocols, *search.missing],
            Fact.ELEMENT: [*elements, *(each.name for each in made_by)],
            Fact.CONTENT_QUALIFICATION: [stated or _qualification(origins) or _agreed(search.tied)],
        }
    )
    return outcome


def _find(subject: Subject, search: Search, settings: Settings, wait_over: bool, outcome: Outcome) -> None:
    taken = search.in_performed() or search.in_referenced_defined()
    if not taken and search.missing:
        missing = ", ".join(search.missing)
        if not wait_over and settings.routing.wait_for_protocol > 0:
            outcome.waiting_for = tuple(search.missing)
            outcome.steps.append(f"waiting for the protocol that it refers to: {missing}")
            return
        outcome.needs_default = "the protocol that it refers to did not arrive in time"
        outcome.flags.append(f"{outcome.needs_default}: {missing}; have the scanner send it")
    if not taken:
        if qualification := _qualification(search.origins):
            stated = text_of(subject.facts.dataset, "ContentQualification")
            subject.learn({Fact.CONTENT_QUALIFICATION: [stated or qualification]})
        for element, names in site_elements(subject, settings, outcome.steps).items():
            outcome.elements.append(element)
            outcome.routes += (Route(name, str(element)) for name in names)
        if not outcome.elements:
            taken = search.in_defined_by_name()
    for each in taken:
        _route(each, subject.facts, settings, outcome)
    if outcome.elements:
        return
    if search.ties:
        outcome.needs_default = outcome.needs_default or "its element is not certain"
        outcome.flags.append(search.ties[0])
    elif any(each.storage_elements for each in search.protocols.values()) and search.traits.kinds:
        outcome.flags.append("no storage element of its protocol takes it; a rule or a site protocol can")
    else:
        outcome.steps.append("no protocol names a storage element for it")


def _route(taken: Taken, facts: Facts, settings: Settings, outcome: Outcome) -> None:
    outcome.elements.append(taken.element)
    for output in taken.outputs:
        try:
            outcome.routes.append(Route(resolve(output, settings), f"{taken.element} ({taken.because})"))
        except Unresolved as problem:
            titles = (output.address,) if output.kind == OutputKind.DICOM and output.address else ()
            if reason := loop_by_title(titles, facts.calling_ae, settings):
                outcome.withheld.append(Route(output.address, reason))
            else:
                outcome.flags.append(f"{taken.element} {problem}")
                outcome.needs_default = f"{taken.element} names a destination that cannot be served"


def _window(element: Element) -> tuple[float, float] | None:
    return element.window if element.kind == ElementKind.RECONSTRUCTION else None


def _qualification(origins: list[Origin]) -> str:
    """As the element states it. What is reconstructed from a research acquisition is research too."""
    for origin in origins:
        if origin.protocol and (element := origin.element):
            if stated := element.content_qualification:
                return stated
            sources = element.stated("SourceAcquisitionProtocolElementNumber")
            for acquisition in origin.protocol.acquisitions:
                if acquisition.number in sources and (stated := acquisition.content_qualification):
                    return stated
    return ""


def _agreed(tied: list[Origin]) -> str:
    """The qualification of elements that fit equally well, if they all have the same."""
    qualifications = {_qualification([origin]) for origin in tied}
    return qualifications.pop() if len(qualifications) == 1 else ""
