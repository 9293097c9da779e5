"""A node that has roles, and shares its catalogue and files with others."""

import socket
import threading
from collections.abc import Collection

from node.operations import OperationError, Work
from node.service.cluster import board, delivering, dispatch, previewing, recording, upkeep, watch
from node.service.cluster.board import WATCH
from node.service.cluster.runner import Runner
from node.service.supervisor import Node
from node.service.workers import Role, Shift
from node.settings import Settings
from node.store import AuditLog

_AT_ONCE = 64  # jobs of one process, which mostly wait for peers


class Member(Node):
    def __init__(self, settings: Settings, roles: Collection[str]) -> None:
        if not settings.database.is_postgresql:
            raise OperationError("--role needs PostgreSQL: set database.url")
        if "web" in roles and not settings.web.enabled:
            raise OperationError("--role web cannot be had while web.enabled is false")
        super().__init__(settings)
        self.roles = tuple(sorted(set(roles)))

    def _join(self) -> None:
        # Appends from several machines to one file of a share can overwrite each other.
        self.site.audit = AuditLog(self.site.store.root / "audit", socket.gethostname())
        super()._join()

    def _staff(self) -> dict[str, Role]:
        site = self.site
        board.create(site.catalog)
        staff: dict[str, Role] = {}
        if {"receive", "deliver"}.intersection(self.roles):
            board.defer(site.catalog, [recording.RECOVER])
            staff["record"] = _record
        if "deliver" in self.roles:
            staff["deliver"] = _deliver
        if "preview" in self.roles:
            staff["preview"] = _preview
        site.catalog.close()
        return staff


def _record(shift: Shift) -> None:
    """Both receivers and deliverers have one, so that what a dead receiver took in still goes out."""
    threading.Thread(target=dispatch.on_rings, args=(shift,), daemon=True).start()
    Runner(
        shift, {Work.RECORD: recording.record, Work.UPKEEP: upkeep.keep_up, WATCH: watch.watch}, _AT_ONCE
    ).run()


def _deliver(shift: Shift) -> None:
    Runner(shift, {Work.DELIVER: delivering.deliver}, _AT_ONCE).run()


def _preview(shift: Shift) -> None:
    from node.previews import count_easels

    at_once = count_easels(shift.site.settings.previews.workers)
    Runner(shift, {Work.PREVIEW: previewing.Studios().draw}, at_once).run()
