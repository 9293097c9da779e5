"""Storage Commitment Push Model (PS3.4 Annex J) on associations that the node opens."""

from contextlib import suppress

from node.dimse import messages
from node.dimse.acse import Proposal, Role
from node.dimse.association import Channel
from node.dimse.command import Command, Operation, response
from node.dimse.errors import Aborted, Stalled
from node.dimse.messages import CommitmentReport, CommitmentRequest, Faulty
from node.dimse.negotiation import EXPLICIT, IMPLICIT, STORAGE_COMMITMENT
from node.dimse.values import Answer, Status
from node.settings import Endpoint

_PROPOSALS = (Proposal(STORAGE_COMMITMENT, (EXPLICIT, IMPLICIT)),)
_CONTEXT_ID = _MESSAGE_ID = 1
_NOT_OFFERED = Answer(Status.SOP_CLASS_NOT_SUPPORTED, "the peer does not accept Storage Commitment")


def request_commitment(
    endpoint: Endpoint, request: CommitmentRequest, wait: float = 1.0
) -> tuple[Answer, CommitmentReport | None]:
    """The peer's answer, and its report if that comes on the same association within `wait` seconds.

    Raises Unreachable, Aborted or Stalled.
    """
    with Channel.connect(endpoint, _PROPOSALS) as channel:
        if not channel.contexts:
            return _NOT_OFFERED, None
        stream, syntax = channel.stream, channel.contexts[_CONTEXT_ID].transfer_syntax_uid
        report = None
        with channel.exchange():
            stream.send(_CONTEXT_ID, *messages.action_request(_MESSAGE_ID, request, syntax))
            command = stream.receive_command()
            if not command.is_response:  # a hasty peer reports before it answers
                report = _take_report(channel, command, request)
                command = stream.receive_command()
            answer = channel.answer_in(command, _MESSAGE_ID)
        # The request stands, even if the peer now hangs up.
        with suppress(Aborted, Stalled), channel.exchange():
            if answer.status == Status.SUCCESS and not report and stream.connection.wait(wait):
                report = _take_report(channel, stream.receive_command(), request)
        return answer, report


def send_report(endpoint: Endpoint, report: CommitmentReport) -> Answer:
    """Reports to a requester on a new association. Raises Unreachable, Aborted or Stalled."""
    with Channel.connect(endpoint, _PROPOSALS, [Role(STORAGE_COMMITMENT, scu=False, scp=True)]) as channel:
        if not channel.contexts:
            return _NOT_OFFERED
        syntax = channel.contexts[_CONTEXT_ID].transfer_syntax_uid
        with channel.exchange():
            channel.stream.send(_CONTEXT_ID, *messages.event_report_request(_MESSAGE_ID, report, syntax))
            return channel.answer_to(_MESSAGE_ID)


def _take_report(channel: Channel, command: Command, request: CommitmentRequest) -> CommitmentReport | None:
    """Only the report on this request is confirmed: another would reach nobody who could record it."""
    data, syntax = channel.stream.read_data_set(command), channel.contexts[_CONTEXT_ID].transfer_syntax_uid
    try:
        if command.operation != Operation.N_EVENT_REPORT:
            raise Faulty(Status.UNRECOGNIZED_OPERATION, "Only a report is expected")
        report = messages.read_event_report(command, data, syntax)
        if report.transaction_uid != request.transaction_uid:
            raise Faulty(Status.PROCESSING_FAILURE, "Report this transaction on a new association")
    except Faulty as fault:
        channel.stream.send(_CONTEXT_ID, response(command, fault.answer))
        return None
    channel.stream.send(_CONTEXT_ID, response(command, Answer(Status.SUCCESS)))
    return report
