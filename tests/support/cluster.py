"""Nodes with roles on one database, HAProxy in front of them, and a sender that keeps count."""

import itertools
import os
import shutil
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian
from pynetdicom import AE

from tests.support.gateway import image
from tests.support.node import Node
from tests.support.peers import Program
from tests.support.tools import wait_until


class Cluster(ExitStack):
    """Its members share one data folder, unless each is `apart` as if on a machine of its own.

    `desk` is a node that never runs, for the commands and the status.
    """

    def __init__(self, folder, url, destinations, *, apart=False, **sections):
        super().__init__()
        self._folder, self._apart, self._destinations = folder, apart, destinations
        self._sections = {"database": {"url": url}, "cluster": {"takeover": "4s"}, **sections}
        self.members = {}
        self.desk = self._node("desk")

    def _node(self, name, **sections):
        node = Node(self._folder / name, self._destinations, **self._sections)
        node.configure(node={} if self._apart else {"data_dir": self._folder / "data"})
        node.configure(**sections)
        self.push(node)
        return node

    def add(self, name, *roles, **sections):
        self.members[name] = node = self._node(name, **sections)
        node.arguments = [word for role in roles for word in ("--role", role)]
        return node

    def start(self, *names):
        """All at once."""
        nodes = [self.members[name] for name in names or self.members]
        with ThreadPoolExecutor(len(nodes)) as pool:
            list(pool.map(lambda node: node.start(*node.arguments), nodes))

    def configure(self, destinations=None, **sections):
        for node in (self.desk, *self.members.values()):
            node.configure(destinations, **sections)


def freeze(node):
    os.killpg(node.process.pid, signal.SIGSTOP)


def thaw(node):
    os.killpg(node.process.pid, signal.SIGCONT)


def haproxy(config, ports, *, environment=()):
    program = shutil.which("haproxy", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    assert program, "HAProxy is not installed: `make test` installs it"
    return Program(["env", *environment, program, "-db", "-f", config], ports, config.with_suffix(".log"))


def associate(port, source="127.0.0.1"):
    scanner = AE("CT1")
    scanner.acse_timeout = scanner.dimse_timeout = 20
    scanner.add_requested_context(CTImageStorage, ExplicitVRLittleEndian)
    association = scanner.associate("127.0.0.1", port, ae_title="DICOM_NODE", bind_address=(source, 0))
    if association.is_established:
        association.dul.socket.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return association


class Load(threading.Thread):
    """Sends new images until it is left, over short associations. `acknowledged` has those answered 0000."""

    def __init__(self, port, source="127.0.0.1"):
        super().__init__(daemon=True)
        self._port, self._source, self._leaving = port, source, threading.Event()
        self.acknowledged, self.failures = {}, 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._leaving.set()
        self.join()

    def run(self):
        while not self._leaving.wait(0.02) and len(self.acknowledged) < 20_000:
            association = associate(self._port, self._source)
            for dataset in itertools.islice(iter(image, None), 10):
                if not self._store(association, dataset):
                    self.failures += 1
                    break
                self.acknowledged[dataset.SOPInstanceUID] = dataset
                self._leaving.wait(0.02)
            association.release()

    @staticmethod
    def _store(association, dataset):
        try:
            return association.send_c_store(dataset).get("Status") == 0
        except RuntimeError:  # the association has ended
            return False

    def wait_for_more(self, count=20):
        goal = len(self.acknowledged) + count
        wait_until(lambda: len(self.acknowledged) >= goal, what="more images to be acknowledged")
