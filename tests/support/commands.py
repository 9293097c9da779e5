"""Running dicom-node. Imports are most of a command's time, so it is forked from a process that has them."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "typer", "node.service", "node.render", "alembic.command"])
_PATIENCE = 150


def command(*words, **options):
    """With any of subprocess's options, it is a new interpreter."""
    environment = {key: value for key, value in os.environ.items() if key != "DICOM_NODE_CONFIG"}
    words = list(map(str, words))
    if options or words[0] == "serve":
        options = {"env": environment, "stdin": subprocess.DEVNULL, "timeout": _PATIENCE, **options}
        return subprocess.run(
            [sys.executable, "-m", "node", *words], capture_output=True, text=True, **options
        )
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, "out"), Path(folder, "err")]
        process = _FORKS.Process(target=_run, args=(words, environment, outputs))
        process.start()
        process.join(_PATIENCE)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(words, _PATIENCE)
        return subprocess.CompletedProcess(words, process.exitcode, *(path.read_text() for path in outputs))


def _run(words, environment, outputs):
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["dicom-node", *words]
    from node.cli import main

    main()
