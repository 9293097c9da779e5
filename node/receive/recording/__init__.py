"""From the inbox to the queue: recording and routing in batches, off the sender's path."""

from node.receive.arrived import Arrived
from node.receive.failover import fail_over
from node.receive.recorder import Recorder
from node.receive.resend import Resent, resend
from node.receive.review import review

__all__ = ["Arrived", "Recorder", "Resent", "fail_over", "resend", "review"]
