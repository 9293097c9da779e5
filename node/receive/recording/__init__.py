"""From the inbox to the queue: recording and routing in batches, off the sender's path."""

from node.receive.recording.arrived import Arrived
from node.receive.recording.failover import fail_over
from node.receive.recording.recorder import Recorder
from node.receive.recording.resend import Resent, resend
from node.receive.recording.review import review

__all__ = ["Arrived", "Recorder", "Resent", "fail_over", "resend", "review"]
