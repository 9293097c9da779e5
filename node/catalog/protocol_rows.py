"""A ProcedureProtocol as rows, and back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import Connection, insert, select
from xxhash import xxh3_128_hexdigest

from node.catalog.instances import AnyRow
from node.catalog.tables import Base
from node.catalog.tables.protocols import (
    Origin,
    PerformedFrom,
    Protocol,
    ProtocolConstraint,
    ProtocolElement,
    ProtocolOutput,
    ProtocolParameter,
)
from node.protocols import Element, ElementKind, Kind, ProcedureProtocol

_PROTOCOL = TypeAdapter(ProcedureProtocol)
_PARTS: dict[str, type[ProtocolConstraint | ProtocolParameter | ProtocolOutput]] = {
    "constraints": ProtocolConstraint,
    "parameters": ProtocolParameter,
    "outputs": ProtocolOutput,
}
_ELEMENTS = {
    "acquisitions": ElementKind.ACQUISITION,
    "reconstructions": ElementKind.RECONSTRUCTION,
    "storage_elements": ElementKind.STORAGE,
}
_NO_SOURCES = {"acquisitions": (), "reconstructions": (), "beams": (), "source_uid": ""}


def digest(protocol: ProcedureProtocol) -> str:
    return xxh3_128_hexdigest(_PROTOCOL.dump_json(protocol))


def add_rows(connection: Connection, table: type[Base], rows: Iterable[Mapping[str, Any]]) -> None:
    if listed := list(rows):
        connection.execute(insert(table), listed)


def save(connection: Connection, protocol: ProcedureProtocol, origin: Origin, instance_id: int | None) -> int:
    row = _columns(Protocol, asdict(protocol)) | {
        "instance_id": instance_id,
        "origin": origin,
        "digest": digest(protocol),
        "recorded_at": datetime.now(UTC),
        "folded_name": protocol.name.casefold(),
    }
    protocol_id = connection.execute(insert(Protocol).returning(Protocol.id), row).scalar_one()
    own = {"protocol_id": protocol_id}
    add_rows(connection, PerformedFrom, (own | {"defined_uid": uid} for uid in protocol.defined_uids))
    holders: list[tuple[int | None, ProcedureProtocol | Element]] = [(None, protocol)]
    for element in protocol.elements:
        row = own | _NO_SOURCES | _columns(ProtocolElement, asdict(element))
        holders.append(
            (connection.scalar(insert(ProtocolElement).returning(ProtocolElement.id), row), element)
        )
    for name, table in _PARTS.items():
        rows = (
            _columns(table, {**own, "element_id": element_id, "path": _path(part), **asdict(part)})
            for element_id, holder in holders
            for part in getattr(holder, name, ())
        )
        add_rows(connection, table, rows)
    return protocol_id


def load(connection: Connection, row: AnyRow) -> ProcedureProtocol:
    """Takes a row of the protocols table."""

    def rows_of(table: Any) -> list[dict[str, Any]]:
        query = select(table).where(table.protocol_id == row.id).order_by(table.id)
        return [each._asdict() for each in connection.execute(query)]

    parts: defaultdict[int | None, defaultdict[str, list[object]]] = defaultdict(lambda: defaultdict(list))
    for name, table in _PARTS.items():
        for part in rows_of(table):
            parts[part["element_id"]][name].append(part)
    elements = [each | parts[each["id"]] for each in rows_of(ProtocolElement)]
    return _PROTOCOL.validate_python(
        {
            **row._asdict(),
            **parts[None],
            **{name: [each for each in elements if each["kind"] == kind] for name, kind in _ELEMENTS.items()},
            "kind": Kind.PERFORMED if row.origin == Origin.PERFORMED else Kind.DEFINED,
            "defined_uids": [each["defined_uid"] for each in rows_of(PerformedFrom)],
        }
    )


def _columns(table: type[Base], fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name in table.__table__.columns}


def _path(part: object) -> str:
    """For those who query the tables by hand."""
    return getattr(getattr(part, "selector", part), "path", "")
