"""The DICOM files that pydicom and pydicom-data install. Unlike their own look-up, this never downloads."""

import functools
from importlib.util import find_spec
from pathlib import Path

_FOLDERS = {
    "pydicom": ("data/test_files", "data/charset_files", "data/palettes"),
    "data_store": ("data",),
}


def dicom_files(folder):
    """The files under a folder that have a DICOM suffix or the Part 10 prefix."""

    def is_dicom(path):
        with path.open("rb") as file:
            return path.suffix == ".dcm" or file.read(132)[128:] == b"DICM"

    return sorted(path for path in folder.rglob("*") if path.is_file() and is_dicom(path))


@functools.cache
def samples():
    return tuple(
        path
        for package, folders in _FOLDERS.items()
        for folder in folders
        for path in dicom_files(Path(find_spec(package).origin).parent / folder)
    )


def sample(name):
    """The installed file of that name, such as CT_small.dcm."""
    for path in samples():
        if path.name == name:
            return path
    raise FileNotFoundError(f"neither pydicom nor pydicom-data installs {name}")
