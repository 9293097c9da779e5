"""Answering senders. Only Storage Commitment touches the database, so nothing there can hold up a C-STORE."""

import socket
from collections.abc import Sequence
from typing import Any

import structlog

from node.dimse import AssociationEvent, Server, StoreRequest
from node.operations import Site, Work
from node.receive import Intake
from node.service.workers import Shift

_log = structlog.get_logger()

GRACE = 10.0


class _Commitment:
    """Loads the handler at the first message, so that the receiver starts without the database's code."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def __getattr__(self, name: str) -> Any:
        from node.operations.commitments import Handler

        return getattr(Handler(self._site), name)


def receive(sockets: Sequence[socket.socket], shift: Shift) -> None:
    site = shift.site

    def open_sink(request: StoreRequest) -> Intake:
        return Intake(site.store, site.settings, request, on_stored=lambda: site.ring(Work.RECORD))

    def audit(event: AssociationEvent) -> None:
        sender = event.sender
        site.audit.write(
            f"association {event.outcome}",
            calling_ae=sender.calling_ae,
            called_ae=sender.called_ae,
            source=sender.address,
            reason=event.reason,
            instances=event.instances,
        )

    site.store.sweep()
    server = Server(sockets, lambda: site.settings, open_sink, audit, _Commitment(site))
    server.start()
    shift.stopping.wait()
    server.stop(GRACE)
