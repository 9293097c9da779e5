"""Serving the application on a socket that is already bound."""

import asyncio
import logging
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from node.operations import Site
from node.web.app import create_app

_GRACE = 2


class Server(uvicorn.Server):
    def __init__(self, site: Site, tls: ssl.SSLContext | None, stopping: threading.Event) -> None:
        # Their messages quote requests, and a request can name a patient.
        for library in ("uvicorn", "asyncio", "python_multipart"):
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        config = uvicorn.Config(
            create_app(site),
            log_config=None,
            access_log=False,
            server_header=False,
            date_header=False,
            lifespan="off",
            ws="none",
            forwarded_allow_ips=[str(network) for network in site.settings.node.trusted_proxies],
            limit_concurrency=512,
            timeout_graceful_shutdown=_GRACE,
            ssl_context_factory=(lambda *_: tls) if tls else None,
        )
        super().__init__(config)
        self._stopping = stopping

    def serve_on(self, listener: socket.socket) -> None:
        """Returns once `stopping` is set."""
        self.run([listener])

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second."""
        await asyncio.to_thread(self._stopping.wait)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the supervisor's."""
        yield
