"""Storage Commitment and retention as chores, for any runner to do."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from node.catalog import commitment_requests, commitments
from node.deliver import commitment
from node.operations import retention
from node.operations.bells import Work
from node.operations.site import Site


class Task(StrEnum):
    ASK = "ask"
    JUDGE = "judge"
    REPORT = "report"
    RETAIN = "retain"


@dataclass(frozen=True, slots=True)
class Chore:
    """Each peer has its own, so that a runner can keep a dead one from holding up the rest."""

    task: Task
    peer: str = ""

    def __str__(self) -> str:
        return f"{self.task} {self.peer}".strip()

    def step(self, site: Site, stopping: Callable[[], bool] = lambda: False) -> datetime | None:
        """Returns when there is more to do, or None if only news (Work.UPKEEP) can bring more.

        No two steps of one chore should run at once; at worst that repeats a message.
        """
        catalog, store, settings = site.catalog, site.store, site.settings
        match self.task:
            case Task.ASK:
                return commitment.ask(catalog, store, settings, self.peer, lambda: site.ring(Work.DELIVER))
            case Task.JUDGE:
                return commitment.judge(catalog, store, settings, lambda: site.ring(Work.UPKEEP))
            case Task.REPORT:
                return commitment.report(catalog, settings, self.peer)
            case Task.RETAIN:
                return retention.step(site, stopping)


def chores(site: Site) -> list[Chore]:
    """Those that there are just now. News can add to them."""
    with site.catalog.read() as connection:
        owed = commitment_requests.owed_a_report(connection)
    return [
        Chore(Task.RETAIN),
        Chore(Task.JUDGE),
        *(Chore(Task.ASK, name) for name in commitments.asked_destinations(site.settings)),
        *(Chore(Task.REPORT, requester) for requester in sorted(owed)),
    ]
