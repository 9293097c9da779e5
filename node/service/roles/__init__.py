"""What each worker process does: a loop around the plain functions of one kind of work."""

POLL = 30.0
"""Seconds after which an idle worker looks for work although no bell has rung."""

SENDING_GRACE = 5.0
"""Seconds for which a stop waits for the deliveries under way."""
