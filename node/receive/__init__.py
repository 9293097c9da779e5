"""From the sender to the queue: store and answer at once, then record and route in batches."""

from node.receive.arrived import Arrived
from node.receive.failover import fail_over
from node.receive.files import NotAnInstance, announced, take_file, take_stream
from node.receive.intake import Intake
from node.receive.recorder import Recorder
from node.receive.resend import Resent, resend
from node.receive.review import review

__all__ = [
    "Arrived",
    "Intake",
    "NotAnInstance",
    "Recorder",
    "Resent",
    "announced",
    "fail_over",
    "resend",
    "review",
    "take_file",
    "take_stream",
]
