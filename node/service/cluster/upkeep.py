"""Storage Commitment and retention. A job holds one chore, so each is done once in the whole cluster."""

import time
from collections.abc import Container, Iterator
from datetime import UTC, datetime

from node.catalog import commitment_requests
from node.operations import Site, Work
from node.operations.upkeep import Chore, Task, chores
from node.service.cluster import board
from node.service.cluster.board import Ticket
from node.service.cluster.runner import Duty

_SOON = 1.0  # seconds; a later step is left to the periodic job


def needed(site: Site, present: Container[str]) -> Iterator[Ticket]:
    with site.catalog.read() as connection:
        is_asked = commitment_requests.next_to_judge(connection) is not None
    for chore in chores(site):
        if str(chore) not in present and (is_asked or chore.task is not Task.JUDGE):
            yield _ticket(chore)


def keep_up(duty: Duty, task: str, peer: str) -> None:
    chore = Chore(Task(task), peer)
    if chore.task is Task.RETAIN:  # it keeps its own pace, and while its next job waits it needs no other
        board.defer(duty.site.catalog, [_ticket(chore)], at=chore.step(duty.site, duty.must_stop))
        return
    while not duty.is_over() and (due_at := chore.step(duty.site, duty.must_stop)):
        if (rest := (due_at - datetime.now(UTC)).total_seconds()) > _SOON:
            return
        time.sleep(max(rest, 0))


def retain_now(site: Site) -> None:
    board.bring_forward(site.catalog, _ticket(Chore(Task.RETAIN)))


def _ticket(chore: Chore) -> Ticket:
    return Ticket(Work.UPKEEP, str(chore), {"task": chore.task.value, "peer": chore.peer})
