"""The dicom-node command."""

import os
import warnings


def main() -> None:
    # Before numpy is imported: the node forks, and has processes of its own for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pydicom warns of every value that bends the standard; what matters, the commands report themselves.
    warnings.filterwarnings("ignore", module="pydicom")
    from node.cli.app import run

    run()
