"""The node's side of one accepted association: it answers requests until the sender releases."""

import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import cycle

import structlog

from node.dimse import messages
from node.dimse.acse import Context
from node.dimse.command import Command, Operation, response
from node.dimse.errors import Aborted, ProtocolViolation, Stalled
from node.dimse.messages import CommitmentHandler, Faulty
from node.dimse.negotiation import STORAGE_COMMITMENT, is_storage
from node.dimse.stream import Release, Stream
from node.dimse.values import Answer, Sender, Sink, Status, StoreRequest

REPORT_INTERVAL = 0.5
"""Many requesters release at once, and must not meet a report where they expect A-RELEASE-RP."""
_TIME_TO_RELEASE = 0.5
_SHUTTING_DOWN = "the node is shutting down"

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Services:
    open_sink: Callable[[StoreRequest], Sink]
    commitment: CommitmentHandler | None


class Provider:
    def __init__(self, stream: Stream, sender: Sender, contexts: Mapping[int, Context], services: Services):
        self.instances = 0
        self._stream, self._sender, self._contexts, self._services = stream, sender, contexts, services
        self._is_storing = self._is_stopping = False
        self._message_ids = cycle(range(1, 0x10000))
        self._owed: dict[str, int] = {}  # the context of each transaction that has had no report
        self._unconfirmed: tuple[int, str] | None = None  # the message ID and transaction of a report

    def run(self) -> None:
        """Returns when the sender asks to release. Raises Aborted or Stalled."""
        try:
            while True:
                self._await_message()
                command = self._stream.receive_command()
                if self._is_stopping:
                    raise Aborted(_SHUTTING_DOWN)
                self._handle(command)
        except Release as release:
            if not release.is_request:
                raise ProtocolViolation("an A-RELEASE-RP came unasked") from None
        except (Aborted, Stalled) as error:
            if self._is_stopping:
                raise Aborted(_SHUTTING_DOWN) from error
            raise

    def stop(self) -> None:
        """From any thread: ends the association once the object in flight, if any, has had its answer."""
        self._is_stopping = True
        if not self._is_storing:
            self._stream.connection.interrupt(socket.SHUT_RD)

    def _await_message(self) -> None:
        connection = self._stream.connection
        if self._is_stopping:
            connection.timeout = _TIME_TO_RELEASE
        idle_at = time.monotonic() + connection.timeout
        while self._owed and not self._unconfirmed and not connection.wait(REPORT_INTERVAL):
            if time.monotonic() > idle_at:
                raise Stalled(f"the peer sent nothing for {connection.timeout:g} s")
            self._offer_report()

    def _handle(self, command: Command) -> None:
        context = self._contexts.get(command.context_id)
        if context is None:
            raise ProtocolViolation(f"presentation context {command.context_id} was not accepted")
        if command.is_response or command.operation == Operation.C_CANCEL:
            self._stream.discard_data_set(command)
            self._note_confirmation(command)
            return
        self._is_storing = command.operation == Operation.C_STORE
        answer = self._store(command, context) if self._is_storing else self._serve(command, context)
        self._stream.send(command.context_id, response(command, answer))
        self._is_storing = False

    def _store(self, command: Command, context: Context) -> Answer:
        sop_class_uid = command.sop_class_uid or context.sop_class_uid
        if not (is_storage(context.sop_class_uid) and is_storage(sop_class_uid)):
            return self._refuse(command, Status.SOP_CLASS_NOT_SUPPORTED, "Not a storage class")
        if not command.sop_instance_uid:
            return self._refuse(command, Status.INVALID_INSTANCE, "The request has no SOP Instance UID")
        if not command.has_data_set:
            return self._refuse(command, Status.CANNOT_UNDERSTAND, "The request has no data set")
        request = StoreRequest(
            self._sender, sop_class_uid, command.sop_instance_uid, context.transfer_syntax_uid
        )
        try:
            sink = self._services.open_sink(request)
        except Exception:
            log.exception("cannot begin to store", calling_ae=self._sender.calling_ae)
            return self._refuse(command, Status.OUT_OF_RESOURCES, "The node cannot store at present")
        try:
            self._stream.receive_data_set(command, sink.write)
        except BaseException:
            sink.abandon()
            raise
        answer = sink.finish()
        self.instances += answer.status == Status.SUCCESS or answer.status >> 12 == 0xB
        return answer

    def _refuse(self, command: Command, status: Status, comment: str) -> Answer:
        self._stream.discard_data_set(command)
        log.warning("request refused", calling_ae=self._sender.calling_ae, reason=comment)
        return Answer(status, comment)

    def _serve(self, command: Command, context: Context) -> Answer:
        handler = self._services.commitment
        if command.operation == Operation.C_ECHO:
            self._stream.discard_data_set(command)
            return Answer(Status.SUCCESS)
        is_commitment = command.operation in (Operation.N_ACTION, Operation.N_EVENT_REPORT)
        if not (handler and is_commitment and context.sop_class_uid == STORAGE_COMMITMENT):
            return self._refuse(command, Status.UNRECOGNIZED_OPERATION, "The node has no such service")
        data, syntax = self._stream.read_data_set(command), context.transfer_syntax_uid
        try:
            if command.operation == Operation.N_EVENT_REPORT:
                return handler.reported(self._sender, messages.read_event_report(command, data, syntax))
            request = messages.read_action(command, data, syntax)
            answer = handler.requested(self._sender, request)
        except Faulty as fault:
            log.warning("request refused", calling_ae=self._sender.calling_ae, reason=str(fault))
            return fault.answer
        except ProtocolViolation:
            raise
        except Exception:
            log.exception("storage commitment failed", calling_ae=self._sender.calling_ae)
            return Answer(Status.PROCESSING_FAILURE, "The node cannot record this at present")
        if answer.status == Status.SUCCESS:
            self._owed[request.transaction_uid] = command.context_id
        return answer

    def _offer_report(self) -> None:
        """One at a time, since asynchronous operations are not negotiated."""
        handler = self._services.commitment
        for transaction_uid, context_id in self._owed.items():
            if handler and (report := handler.ready_report(self._sender, transaction_uid)):
                message_id, syntax = next(self._message_ids), self._contexts[context_id].transfer_syntax_uid
                self._stream.send(context_id, *messages.event_report_request(message_id, report, syntax))
                self._unconfirmed = message_id, transaction_uid
                del self._owed[transaction_uid]
                return

    def _note_confirmation(self, command: Command) -> None:
        if self._services.commitment and self._unconfirmed and command.answers(self._unconfirmed[0]):
            if command.answer.status == Status.SUCCESS:
                self._services.commitment.report_taken(self._sender, self._unconfirmed[1])
            self._unconfirmed = None
