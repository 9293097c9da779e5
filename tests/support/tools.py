"""Finding the programs that the tests use as peers and oracles, and waiting for them."""

import functools
import os
import socket
import subprocess
import time
from pathlib import Path


@functools.cache
def dcmtk(name):
    """The path of DCMTK's program, never that of pynetdicom's namesake."""
    for folder in os.get_exec_path():
        path = Path(folder, name)
        if not os.access(path, os.X_OK):
            continue
        with path.open("rb") as program:
            if program.read(2) == b"#!":
                continue
        if "$dcmtk:" in subprocess.run([path, "--version"], capture_output=True, text=True).stdout:
            return str(path)
    raise FileNotFoundError(f"DCMTK's {name} is not on the PATH: `make test` installs it")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout=60, what=None):
    """Polls until the condition gives something true, and returns that."""
    deadline, spent = time.monotonic() + timeout, time.thread_time()
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what or condition}")
        # A costly condition must not take the processor from what it waits for.
        time.sleep(min(max(0.02, 8 * (time.thread_time() - spent)), 0.15))
        spent = time.thread_time()
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
