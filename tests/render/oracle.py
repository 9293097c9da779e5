"""DCMTK's drawing programs, given only the part of its dictionary that they use: loading it is slow."""

import functools
import os
import re
import subprocess
import tempfile
from pathlib import Path

from tests.support.tools import dcmtk

_FOR_DRAWING = re.compile(r"\((0002|0008|0010|0018,16|0020|0028|0070|2010|2050|60|7FE0|FFFE)")


@functools.cache
def _short_dictionary():
    """None if DCMTK keeps its dictionary somewhere unusual."""
    for whole in Path(dcmtk("dcmj2pnm")).parents[1].glob("share/*dcmtk*/dicom.dic"):
        short = tempfile.NamedTemporaryFile("w", suffix=".dic")  # noqa: SIM115
        short.writelines(filter(_FOR_DRAWING.match, whole.read_text().splitlines(keepends=True)))
        short.flush()
        return short
    return None


def run(program, *arguments):
    """What it writes to its standard output."""
    short = _short_dictionary()
    environment = os.environ | ({"DCMDICTPATH": short.name} if short else {})
    return subprocess.run(
        [dcmtk(program), "-q", *arguments], stdout=subprocess.PIPE, env=environment, check=True
    ).stdout
