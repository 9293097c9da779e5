"""Real DICOM peers on loopback: DCMTK's storescp and storescu, a scripted pynetdicom SCP, and Orthanc.

Each server is a context manager, and can be stopped and started again on the same port.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
from pydicom import Dataset
from pydicom.filereader import read_file_meta_info
from pydicom.uid import AllTransferSyntaxes
from pynetdicom import AE, build_context, evt
from pynetdicom.service_class import StorageServiceClass

from tests.support.tools import dcmtk, free_port, wait_until


def data_set_bytes(path):
    """A Part 10 file's bytes after the meta information."""
    content = Path(path).read_bytes()
    assert content[128:132] == b"DICM", f"{path} is not a Part 10 file"
    at = 132
    while content[at : at + 2] == b"\2\0":
        is_long = content[at + 4 : at + 6] in (b"OB", b"OW", b"UN", b"UR", b"UT", b"SQ")
        length = content[at + 8 : at + 12] if is_long else content[at + 6 : at + 8]
        at += (12 if is_long else 8) + int.from_bytes(length, "little")
    return content[at:]


def storescu(port, *paths, options=("-R",), calling_ae="STORESCU", called_ae="DICOM_NODE", check=True):
    """Sends files, or the files in folders, over one association. The result's `stdout` is the whole log.

    The default, -R, proposes just the files' classes, which the protocol classes need. For private classes,
    which storescu refuses, use `dcmsend`.
    """
    folders = ["+sd", "+r"] if any(Path(path).is_dir() for path in paths) else []
    return _run_scu("storescu", port, [*options, *folders], calling_ae, called_ae, check, paths)


def dcmsend(port, *paths, options=(), calling_ae="DCMSEND", called_ae="DICOM_NODE", check=True):
    """Sends files of any class, each in its own transfer syntax if the peer accepts that."""
    return _run_scu("dcmsend", port, ["--no-uid-checks", *options], calling_ae, called_ae, check, paths)


def echoscu(port, *, options=(), calling_ae="ECHOSCU", called_ae="DICOM_NODE", check=True):
    return _run_scu("echoscu", port, options, calling_ae, called_ae, check)


def _run_scu(name, port, options, calling_ae, called_ae, check, paths=()):
    command = [dcmtk(name), "-aet", calling_ae, "-aec", called_ae, *options, "127.0.0.1", port, *paths]
    result = subprocess.run(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        timeout=150,
    )
    assert not check or result.returncode == 0, f"{name} failed:\n{result.stdout}"
    return result


class _Peer:
    def __init__(self, ae_title, port):
        self.ae_title, self.port = ae_title, port or free_port()

    def destination(self, **more):
        """The peer as an entry under `destinations` in the settings."""
        return {"ae_title": self.ae_title, "host": "127.0.0.1", "port": self.port, **more}

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Program:
    """A server's process, with its children and its log."""

    def __init__(self, command, ports, log):
        self.log = Path(log)
        with self.log.open("ab") as output:
            self.process = psutil.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            wait_until(lambda: self._listens_on(ports), what=f"{command[0]} to listen")
        except BaseException:
            self.stop()
            raise

    def _listens_on(self, ports):
        # Not by connecting, which a server would take for a faulty peer.
        assert self.process.poll() is None, self.log.read_text(errors="replace")
        sockets = self.process.net_connections("tcp")
        return set(ports) <= {each.laddr.port for each in sockets if each.status == psutil.CONN_LISTEN}

    def open_files(self):
        found = set()
        for process in (self.process, *self.process.children()):
            with suppress(psutil.Error, OSError):
                found.update(Path(each.path) for each in process.open_files())
        return found

    def stop(self):
        family = [self.process]
        with suppress(psutil.Error):
            family += self.process.children(recursive=True)
        for process in family:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGKILL)
        self.process.wait()


class StoreScp(_Peer):
    """DCMTK's storescp, bit-preserving. It accepts every class and syntax unless given other `options`.

    For example, `options=["+xi"]` takes Implicit VR Little Endian only.
    """

    def __init__(self, folder, *, ae_title="STORESCP", port=None, options=("+xa", "--promiscuous")):
        super().__init__(ae_title, port)
        self.folder, self.options, self._program = Path(folder).resolve(), options, None
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder.with_name(self.folder.name + ".log")

    def start(self):
        storing = [] if "--ignore" in self.options else ["+B", "+uf", "-od", self.folder]
        command = [dcmtk("storescp"), "--fork", "-dhl", "-aet", self.ae_title, *storing, *self.options]
        self._program = Program([*command, self.port], [self.port], self.log)
        return self

    def stop(self):
        if self._program:
            whole = set(self.files())
            self._program.stop()
            self._program = None
            for path in set(self.folder.iterdir()) - whole:
                if not _is_whole(path):
                    path.unlink()

    def files(self):
        """Every whole file, oldest first. A repeated UID is a further file."""
        paths = set(self.folder.iterdir())
        if self._program:
            paths -= self._program.open_files()
        times = {}
        for path in paths:
            with suppress(FileNotFoundError):  # storescp deletes what an abort leaves
                times[path] = path.stat().st_mtime_ns
        # Names end in a counter, which orders the files of one tick of the clock.
        return sorted(times, key=lambda path: (times[path], len(path.name), path.name))

    def uids(self):
        return [str(read_file_meta_info(path).MediaStorageSOPInstanceUID) for path in self.files()]

    def wait_for(self, count, timeout=60):
        """The files, once there are at least so many."""
        wait_until(lambda: len(self.files()) >= count, timeout, f"{count} files at {self.ae_title}")
        return self.files()


def _is_whole(path):
    return subprocess.run([dcmtk("dcmdump"), "-M", path], capture_output=True).returncode == 0


ABORT, STALL = "abort", "stall"


@dataclass(frozen=True)
class Received:
    sop_class_uid: str
    sop_instance_uid: str
    transfer_syntax_uid: str
    calling_ae: str
    data: bytes


class ScriptedScp(_Peer):
    """A pynetdicom SCP for any class, which answers each C-STORE as its script says.

    A step is a status, a pair of status and comment, ABORT, or STALL (no answer until it stops). The script
    is a list of steps, followed by successes, or a function from a `Received` to a step. `received` lists
    every attempt. `syntaxes` are the ones it accepts, and `handlers` are bound as well as its own.
    """

    def __init__(self, script=(), *, ae_title="SCRIPTED", port=None, syntaxes=None, max_pdu=0, handlers=()):
        super().__init__(ae_title, port)
        self.script = script if callable(script) else deque(script)
        self.syntaxes, self.max_pdu, self.handlers = syntaxes or AllTransferSyntaxes, max_pdu, handlers
        self.received, self.associations = [], 0
        self._ae, self._stopping = None, threading.Event()

    def start(self):
        self._stopping.clear()
        self._ae = AE(self.ae_title)
        self._ae.maximum_pdu_size, self._ae.maximum_associations = self.max_pdu, 100
        self._ae.add_supported_context("1.2.840.10008.1.1")
        handlers = [(evt.EVT_REQUESTED, self._support), (evt.EVT_C_STORE, self._store), *self.handlers]
        self._server = self._ae.start_server(("127.0.0.1", self.port), block=False, evt_handlers=handlers)
        return self

    def stop(self):
        self._stopping.set()
        if self._ae:
            self._server.socket.shutdown(socket.SHUT_RDWR)  # or it notices only at its next poll, in 0.5 s
            self._ae.shutdown()
            self._ae = None

    def _support(self, event):
        self.associations += 1
        proposed = event.assoc.requestor.primitive.presentation_context_definition_list
        classes = {context.abstract_syntax for context in proposed}
        contexts = [build_context(uid, list(self.syntaxes)) for uid in classes]
        for context in contexts:
            context.scu_role = context.scp_role = True
        event.assoc.acceptor.supported_contexts = contexts
        # pynetdicom finds no service for a class it does not know, and would abort.
        serve = event.assoc._serve_request

        def serve_any_class(message, context_id):
            if message.msg_type != "C-STORE":
                return serve(message, context_id)
            return StorageServiceClass(event.assoc).SCP(message, event.assoc._accepted_cx[context_id])

        event.assoc._serve_request = serve_any_class

    def _store(self, event):
        received = Received(
            event.request.AffectedSOPClassUID,
            event.request.AffectedSOPInstanceUID,
            event.context.transfer_syntax,
            event.assoc.requestor.ae_title,
            event.request.DataSet.getvalue(),
        )
        self.received.append(received)
        step = self.script(received) if callable(self.script) else self.script.popleft() if self.script else 0
        if step == STALL:
            self._stopping.wait()
        if step in (ABORT, STALL):
            event.assoc.abort()
            return 0xC000
        answer = Dataset()
        answer.Status, comment = step if isinstance(step, tuple) else (step, None)
        if comment:
            answer.ErrorComment = comment
        return answer


class Orthanc(_Peer):
    """A private Orthanc. `config` adds to its configuration; `http` is a client of its REST API at `url`."""

    def __init__(self, folder=None, *, ae_title="ORTHANC", port=None, config=None, dicomweb=False):
        super().__init__(ae_title, port)
        self._temporary = None if folder else tempfile.TemporaryDirectory(prefix="orthanc-")
        self.folder = Path(folder or self._temporary.name).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.http_port, self._program = free_port(), None
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.dicomweb_url = f"{self.url}/dicom-web"
        self.config = {
            "DicomAet": ae_title,
            "DicomPort": self.port,
            "HttpPort": self.http_port,
            "RemoteAccessAllowed": False,
            "AuthenticationEnabled": False,
            "StorageDirectory": str(self.folder / "storage"),
            "IndexDirectory": str(self.folder / "storage"),
            "UnknownSopClassAccepted": True,
            "Plugins": ["/usr/share/orthanc/plugins/libOrthancDicomWeb.so"] if dicomweb else [],
            **(config or {}),
        }

    def start(self):
        program = shutil.which("Orthanc", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
        assert program, "Orthanc is not installed: `make test` installs it"
        (self.folder / "orthanc.json").write_text(json.dumps(self.config))
        ports = [self.port, self.http_port]
        self._program = Program([program, self.folder / "orthanc.json"], ports, self.folder / "orthanc.log")
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        return self

    def stop(self):
        if self._program:
            self.http.close()
            self._program.stop()
            self._program = None

    def instances(self):
        """Orthanc's IDs."""
        return self.http.get("/instances").raise_for_status().json()

    def files(self):
        """The stored Part 10 files, in no order."""
        return [path for path in (self.folder / "storage").glob("??/??/*") if path.is_file()]

    def upload(self, path):
        return self.http.post("/instances", content=Path(path).read_bytes()).raise_for_status().json()["ID"]
