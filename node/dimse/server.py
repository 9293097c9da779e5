"""The listening end: one thread that accepts, and one for each connection, all asleep until spoken to."""

import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import structlog

from node.dimse import acse
from node.dimse.acse import Context, Rejection
from node.dimse.admission import Rejected, admit, is_trusted_proxy
from node.dimse.connection import Connection, describe
from node.dimse.errors import DimseError, ProtocolViolation, TlsError
from node.dimse.messages import CommitmentHandler
from node.dimse.negotiation import STORAGE_COMMITMENT, negotiate
from node.dimse.provider import Provider, Services
from node.dimse.proxy import plain_address, read_proxy_header
from node.dimse.stream import Stream
from node.dimse.tls import tls_context
from node.dimse.values import AssociationEvent, Outcome, Sender, Sink, StoreRequest
from node.settings import NodeSettings, ServerTls, Settings

TIME_TO_ASSOCIATE = 30.0
HALF_OPEN_CONNECTIONS = 128
_LINGER = 0.5

log = structlog.get_logger()


def listen(host: str, port: int) -> socket.socket:
    """Raises OSError if the port is in use or the address is not this machine's."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=512, dualstack_ipv6=host == "::")


@dataclass(eq=False, slots=True)
class _Visit:
    connection: Connection
    sender: Sender
    is_secure: bool
    provider: Provider | None = None
    thread: threading.Thread = field(init=False)


class Server:
    """Serves the sockets, and closes them when it stops.

    A socket speaks TLS if it is bound to `node.tls.port`; when that is 0, the last socket does.
    `settings` is asked for each new association. Raises TlsError if the certificate cannot be used.
    """

    def __init__(
        self,
        sockets: Sequence[socket.socket],
        settings: Callable[[], Settings],
        open_sink: Callable[[StoreRequest], Sink],
        on_association: Callable[[AssociationEvent], None] = lambda event: None,
        commitment: CommitmentHandler | None = None,
    ) -> None:
        self._settings, self._on_association = settings, on_association
        self._services = Services(open_sink, commitment)
        self._tls: ServerTls | None = settings().node.tls
        self._selector = selectors.DefaultSelector()
        tls_port = None
        if self._tls:
            tls_context(self._tls)
            tls_port = self._tls.port or sockets[-1].getsockname()[1]
        for listener in sockets:
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ, listener.getsockname()[1] == tls_port)
        self._sockets = list(sockets)
        self._alarm, self._bell = socket.socketpair()
        self._selector.register(self._bell, selectors.EVENT_READ)
        self._acceptor = threading.Thread(target=self._accept, name="dimse-listener", daemon=True)
        self._lock = threading.Lock()
        self._is_stopping = False
        self._visits: set[_Visit] = set()
        self._half_open: dict[_Visit, None] = {}  # oldest first
        self._associated: set[_Visit] = set()

    def start(self) -> None:
        self._acceptor.start()

    def stop(self, grace: float = 10.0) -> None:
        """Objects in flight have `grace` seconds to arrive and be answered. The rest are abandoned."""
        with self._lock:
            self._is_stopping = True
        self._alarm.close()
        if self._acceptor.is_alive():
            self._acceptor.join()
        self._selector.close()
        for each in (self._bell, *self._sockets):
            each.close()
        with self._lock:
            visits = list(self._visits)
        for visit in visits:
            if visit.provider:
                visit.provider.stop()
            else:
                visit.connection.interrupt()
        _join(visits, grace)
        for visit in visits:
            visit.connection.interrupt()
        _join(visits, 2 * _LINGER)

    def _accept(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if not isinstance(key.fileobj, socket.socket) or key.fileobj is self._bell:
                    return
                try:
                    connected, (address, *_) = key.fileobj.accept()
                    sender = Sender("", "", plain_address(address))
                    self._welcome(_Visit(Connection(connected, TIME_TO_ASSOCIATE), sender, key.data))
                except (BlockingIOError, ConnectionAbortedError):
                    continue
                except (OSError, RuntimeError, MemoryError) as error:  # out of descriptors or threads
                    log.error("cannot accept a connection", reason=str(error))
                    time.sleep(0.5)

    def _welcome(self, visit: _Visit) -> None:
        visit.thread = threading.Thread(target=self._attend, args=(visit,), name="dimse", daemon=True)
        with self._lock:
            visit.thread.start()
            self._visits.add(visit)
            self._half_open[visit] = None
            # Dropping the oldest, not the newest, lets real senders through a crowd of silent connections.
            if len(self._half_open) > HALF_OPEN_CONNECTIONS:
                oldest = next(iter(self._half_open))
                del self._half_open[oldest]
                oldest.connection.interrupt()

    def _attend(self, visit: _Visit) -> None:
        last_words = acse.ABORT
        try:
            last_words = self._converse(visit)
        except Exception:
            log.exception("association failed", address=visit.sender.address)
            outcome = Outcome.ABORTED if visit.provider else Outcome.REJECTED
            self._report(visit, outcome, "an error in the node, which its log shows")
        finally:
            # The place is free before the peer hears of it, so that it can come straight back.
            with self._lock:
                self._associated.discard(visit)
            visit.connection.close(last_words, _LINGER)
            with self._lock:
                self._half_open.pop(visit, None)
                self._visits.discard(visit)

    def _converse(self, visit: _Visit) -> bytes:
        """Returns the PDU that ends the conversation."""
        settings = self._settings()
        try:
            request = self._hear_request(visit, settings.node, settings.limits.idle)
            if request is None:
                return b""
            visit.sender = Sender(request.calling_ae, request.called_ae, visit.sender.address)
            admit(request, visit.sender.address, settings.node)
            provider, acceptance = self._associate(visit, request, settings)
        except Rejected as rejected:
            self._report(visit, Outcome.REJECTED, str(rejected))
            return rejected.rejection.encode()
        except DimseError as error:
            self._report(visit, Outcome.REJECTED, str(error))
            return acse.ABORT
        self._report(visit, Outcome.ACCEPTED)
        try:
            visit.connection.write(acceptance)
            provider.run()
        except DimseError as error:
            self._report(visit, Outcome.ABORTED, str(error))
            return acse.ABORT
        self._report(visit, Outcome.RELEASED)
        return acse.RELEASE_RP

    def _hear_request(self, visit: _Visit, node: NodeSettings, idle: float) -> acse.Request | None:
        """None for a connection that ends without a word of DICOM, as health checks do."""
        connection = visit.connection
        connection.timeout = min(TIME_TO_ASSOCIATE, idle)
        connection.deadline = time.monotonic() + connection.timeout
        try:
            if is_trusted_proxy(visit.sender.address, node):
                address = read_proxy_header(connection.read_no_further)
                visit.sender = Sender("", "", address or visit.sender.address)
                connection.has_spoken = False
            if visit.is_secure and (tls := node.tls or self._tls):
                connection.secure(tls_context(tls))
            return acse.read_request(connection)
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError):
            return None
        except ssl.SSLError as error:
            raise ProtocolViolation(describe(error)) from error
        except (OSError, DimseError) as error:
            if connection.has_spoken or isinstance(error, TlsError):
                raise
            return None

    def _associate(self, visit: _Visit, request: acse.Request, settings: Settings) -> tuple[Provider, bytes]:
        limits = settings.limits
        results = negotiate(request.proposals, commitment=self._services.commitment is not None)
        contexts = {number: result for number, result in results.items() if isinstance(result, Context)}
        # Either role will do for Storage Commitment. For storage the default holds: the requester sends.
        offered = {context.sop_class_uid for context in contexts.values()} & {STORAGE_COMMITMENT}
        roles = [role for role in request.roles if role.sop_class_uid in offered and (role.scu or role.scp)]
        acceptance = acse.encode_acceptance(request, results, limits.pdu_size, roles[:1])
        stream = Stream(visit.connection, limits.pdu_size, request.max_length)
        with self._lock:
            if self._is_stopping:
                raise Rejected(Rejection.CONGESTION, "the node is shutting down")
            if len(self._associated) >= limits.associations:
                raise Rejected(
                    Rejection.LOCAL_LIMIT, f"limits.associations ({limits.associations}) is reached"
                )
            visit.connection.timeout, visit.connection.deadline = limits.idle, None
            visit.provider = Provider(stream, visit.sender, contexts, self._services)
            self._half_open.pop(visit, None)
            self._associated.add(visit)
        return visit.provider, acceptance

    def _report(self, visit: _Visit, outcome: Outcome, reason: str = "") -> None:
        sender, instances = visit.sender, visit.provider.instances if visit.provider else 0
        who = log.bind(calling_ae=sender.calling_ae, called_ae=sender.called_ae, address=sender.address)
        if reason:
            who.warning(f"association {outcome}", reason=reason, instances=instances)
        else:
            who.debug(f"association {outcome}", instances=instances)
        try:
            self._on_association(AssociationEvent(outcome, sender, reason, instances))
        except Exception:
            who.exception("cannot record an association")


def _join(visits: Sequence[_Visit], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for visit in visits:
        visit.thread.join(max(0, deadline - time.monotonic()))
