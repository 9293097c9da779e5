"""TLS 1.2 and later, for both ends of an association."""

import functools
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from node.dimse.connection import describe
from node.dimse.errors import TlsError
from node.settings import ClientTls, ServerTls


def tls_context(tls: ServerTls | ClientTls) -> ssl.SSLContext:
    """Reads the files again when they change, so that a renewed certificate needs no restart."""
    changes = []
    for path in filter(None, (tls.ca, tls.certificate, tls.key)):
        with _reading(path):
            changes.append(path.stat().st_mtime_ns)
    return _context(tls, tuple(changes))


@functools.lru_cache(maxsize=64)
def _context(tls: ServerTls | ClientTls, _changes: tuple[int, ...]) -> ssl.SSLContext:
    is_server = isinstance(tls, ServerTls)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if tls.ca:
        context.verify_mode = ssl.CERT_REQUIRED
        with _reading(tls.ca):
            context.load_verify_locations(tls.ca)
    elif not is_server:
        context.load_default_certs()
    if tls.certificate:
        # Given no password at all, OpenSSL would ask for one on the terminal.
        password = tls.key_password.get_secret_value() if tls.key_password else ""
        with _reading(f"{tls.certificate} with its key and password"):
            context.load_cert_chain(tls.certificate, tls.key, password)
    return context


@contextmanager
def _reading(what: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TlsError(f"cannot use {what}: {describe(error)}") from error
