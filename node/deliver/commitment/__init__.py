"""Storage Commitment in both roles.

`ask`, `judge` and `report` each do one step, and return when there is more to do, or None if only news can
bring more. All that they know is in the catalogue.
"""

from node.deliver.commitment.asking import ask, take_report
from node.deliver.commitment.judging import judge, take_request
from node.deliver.commitment.reporting import note_taken, ready_report, report

__all__ = ["ask", "judge", "note_taken", "ready_report", "report", "take_report", "take_request"]
