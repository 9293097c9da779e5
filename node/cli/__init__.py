"""The dicom-node command."""

import atexit
import gc
import os
import warnings


def main() -> None:
    try:
        _run()
    except KeyboardInterrupt:  # Typer answers so too, but only once it is imported
        raise SystemExit(130) from None


def _run() -> None:
    # Before numpy is imported: the node forks, and has processes of its own for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pydicom warns of every value that bends the standard; what matters, the commands report themselves.
    warnings.filterwarnings("ignore", module="pydicom")
    # Imports make many objects and no garbage. Looking through them would slow every command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from node.cli.app import run

    run()
