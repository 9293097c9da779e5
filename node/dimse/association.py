"""An association that the node opens, to store, echo or speak of Storage Commitment."""

import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import BinaryIO, Self

from pydicom.uid import DeflatedExplicitVRLittleEndian

from node.dimse import acse, messages
from node.dimse.acse import Context, Proposal, Role
from node.dimse.command import Command, fits, store_request
from node.dimse.connection import Connection, describe
from node.dimse.errors import Aborted, DimseError, ProtocolViolation, Unreachable, Unsendable
from node.dimse.negotiation import IMPLICIT, VERIFICATION
from node.dimse.stream import Release, Stream
from node.dimse.tls import tls_context
from node.dimse.values import UID_LENGTH, Answer, Status
from node.settings import Endpoint

MAX_CONTEXTS = 128
_MAX_LENGTH = 128 * 1024
_TIME_TO_RELEASE = 5.0


class Channel:
    """The requester's end of an association, whatever the service."""

    def __init__(self, stream: Stream, contexts: Mapping[int, Context]) -> None:
        self.stream, self.contexts = stream, contexts
        self.message_ids = cycle(range(1, 0x10000))
        self._connection = stream.connection
        self._in_use = threading.RLock()

    @classmethod
    def connect(cls, endpoint: Endpoint, proposals: Sequence[Proposal], roles: Sequence[Role] = ()) -> Self:
        numbered = {2 * index + 1: proposal for index, proposal in enumerate(proposals)}
        request = acse.Request(endpoint.calling_ae, endpoint.ae_title, numbered, _MAX_LENGTH, roles)
        encoded, connection = acse.encode_request(request), None
        try:
            tls = tls_context(endpoint.tls) if endpoint.tls else None
            connected = socket.create_connection((endpoint.host, endpoint.port), endpoint.timeout)
            connection = Connection(connected, endpoint.timeout)
            if tls and endpoint.tls:
                connection.secure(tls, endpoint.tls.server_name or endpoint.host)
            connection.write(encoded)
            connection.deadline = time.monotonic() + endpoint.timeout
            contexts, peer_limit = acse.read_acceptance(connection, request)
            connection.deadline = None
        except (OSError, UnicodeError, DimseError) as error:
            if connection:
                connection.close()
            reason = describe(error) if isinstance(error, OSError) else error
            raise Unreachable(f"{endpoint.ae_title} at {endpoint.host}:{endpoint.port}: {reason}") from error
        return cls(Stream(connection, 0, peer_limit), contexts)

    @property
    def is_open(self) -> bool:
        """Also notices a peer that has hung up since the last exchange."""
        if self._in_use.acquire(blocking=False):
            try:
                with suppress(DimseError), self.exchange():
                    if self._connection.wait(0):
                        self.stream.receive_command()
                        raise ProtocolViolation("the peer sent a message unasked")
            finally:
                self._in_use.release()
        return not self._connection.is_closed

    @contextmanager
    def exchange(self) -> Iterator[None]:
        """Whatever interrupts a message leaves the association useless, and so ends it."""
        with self._in_use:
            if self._connection.is_closed:
                raise Aborted("the association is closed")
            try:
                yield
            except BaseException as error:
                is_asked = isinstance(error, Release) and error.is_request
                self._connection.close(acse.RELEASE_RP if is_asked else acse.ABORT)
                raise

    def answer_to(self, message_id: int) -> Answer:
        return self.answer_in(self.stream.receive_command(), message_id)

    def answer_in(self, command: Command, message_id: int) -> Answer:
        if not command.answers(message_id):
            raise ProtocolViolation("the peer sent something other than the response that was due")
        self.stream.discard_data_set(command)
        return command.answer

    def release(self) -> None:
        """Never raises: what was answered stands, however the peer takes its leave."""
        with suppress(DimseError), self.exchange():
            self._connection.write(acse.RELEASE_RQ)
            self._connection.deadline = time.monotonic() + min(self._connection.timeout, _TIME_TO_RELEASE)
            try:
                while True:
                    self.stream.discard_data_set(self.stream.receive_command())
            except Release as release:
                self._connection.close(acse.RELEASE_RP if release.is_request else b"")

    def abort(self) -> None:
        """Safe from any thread. An exchange under way raises Aborted."""
        if not self._in_use.acquire(blocking=False):
            self._connection.interrupt()
            return
        try:
            self._connection.close(acse.ABORT)
        finally:
            self._in_use.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


class Association(Channel):
    """A Storage SCU."""

    def __init__(self, stream: Stream, contexts: Mapping[int, Context]) -> None:
        super().__init__(stream, contexts)
        self._context_ids = {context: context_id for context_id, context in contexts.items()}

    @classmethod
    def open(cls, endpoint: Endpoint, contexts: Sequence[tuple[str, str]]) -> Self:
        """Proposes each pair of SOP class and transfer syntax as a context. Raises Unreachable."""
        pairs = dict.fromkeys(contexts)
        if len(pairs) > MAX_CONTEXTS:
            raise ValueError(f"an association holds {MAX_CONTEXTS} presentation contexts, not {len(pairs)}")
        proposals = [
            Proposal(sop_class, (syntax,)) for sop_class, syntax in pairs if fits(sop_class) and fits(syntax)
        ]
        # Some peers reject an association in which they accept nothing, which would pass for an outage.
        proposals.append(Proposal(VERIFICATION, (IMPLICIT,)))
        return cls.connect(endpoint, proposals[:MAX_CONTEXTS])

    def accepts(self, sop_class_uid: str, transfer_syntax_uid: str) -> bool:
        return Context(sop_class_uid, transfer_syntax_uid) in self._context_ids

    def store(
        self, sop_class_uid: str, sop_instance_uid: str, transfer_syntax_uid: str, data: BinaryIO, length: int
    ) -> Answer:
        """Streams `length` bytes from the file's position. Raises Aborted, Stalled or Unsendable."""
        for name, uid in (("SOP Class", sop_class_uid), ("SOP Instance", sop_instance_uid)):
            if not fits(uid):
                raise Unsendable(f"the {name} UID {uid[:100]!a} is not 1 to {UID_LENGTH} plain characters")
        context_id = self._context_ids.get(Context(sop_class_uid, transfer_syntax_uid))
        if context_id is None:
            raise Unsendable(f"the peer did not accept {sop_class_uid} in {transfer_syntax_uid}")
        if length <= 0:
            raise Unsendable("the data set is empty")
        # Peers abort at an odd length, and a deflated stream may be padded (PS3.5 A.5).
        padding = length % 2 if transfer_syntax_uid == DeflatedExplicitVRLittleEndian else 0
        with self.exchange():
            message_id = next(self.message_ids)
            self.stream.send(context_id, store_request(message_id, sop_class_uid, sop_instance_uid))
            self.stream.send_data_set(context_id, data, length, padding)
            return self.answer_to(message_id)


def echo(endpoint: Endpoint) -> Answer:
    """Raises Unreachable, Aborted or Stalled."""
    with Channel.connect(endpoint, [Proposal(VERIFICATION, (IMPLICIT,))]) as channel:
        if not channel.contexts:
            return Answer(Status.SOP_CLASS_NOT_SUPPORTED, "the peer does not accept Verification")
        with channel.exchange():
            channel.stream.send(1, messages.echo_request(message_id=1))
            return channel.answer_to(message_id=1)
