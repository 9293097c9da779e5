"""Leaving the processor and the disk to senders for a while. A low priority alone does not spare the disk."""

import time

from node.store import Store

LULL = 0.05
"""Seconds without an arrival that end a burst."""


class Burst:
    def __init__(self, store: Store, longest: float) -> None:
        """`longest` bounds the wait, so that the work also gets done at a site that never rests."""
        self._store, self._longest = store, longest
        self._since: float | None = None

    def holds(self) -> bool:
        """Whether to ask again after LULL, rather than work now."""
        now = time.monotonic()
        if abs(time.time() - self._store.last_change_of_inbox()) > LULL:
            self._since = None
            return False
        self._since = self._since or now
        return now - self._since < self._longest
