"""Small instances to convert, and other toolkits' view of the results."""

import io
import struct
import subprocess
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate
from pydicom.filewriter import write_file_meta_info

from node.pixels import Image, transcode
from tests.support.tools import dcmtk

UNDEFINED = 0xFFFFFFFF


def phantom(cells=None, syntax=uid.ExplicitVRLittleEndian, *, fragments=None, **attributes):
    """A Secondary Capture of cells shaped (frames, rows, columns[, 3]); `fragments` replace their bytes."""
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.SOPClassUID, dataset.SOPInstanceUID = uid.SecondaryCaptureImageStorage, uid.generate_uid()
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = uid.generate_uid(), uid.generate_uid()
    dataset.PatientName, dataset.PatientID = "PHANTOM^HEAD", "PH-1"
    if cells is not None:
        dataset.NumberOfFrames, dataset.Rows, dataset.Columns = cells.shape[:3]
        dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
        if cells.ndim == 4:
            dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 3, "RGB"
            dataset.PlanarConfiguration = 0
        dataset.BitsAllocated = dataset.BitsStored = 8 * cells.itemsize
        dataset.HighBit = attributes.get("BitsStored", dataset.BitsStored) - 1
        dataset.PixelRepresentation = int(cells.dtype.kind == "i")
        if fragments:
            dataset.add_new("PixelData", "OB", encapsulate(fragments))
        else:
            dataset.add_new("PixelData", "OW" if cells.itemsize > 1 else "OB", cells.tobytes())
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def saved(dataset, folder):
    path = folder / "stored.dcm"
    dataset.save_as(path, enforce_file_format=True)
    return path


def part10(syntax, data_set=b""):
    meta = FileMetaDataset()
    meta.TransferSyntaxUID = syntax
    meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID = uid.SecondaryCaptureImageStorage, "1.2.3"
    head = io.BytesIO()
    write_file_meta_info(head, meta)
    return bytes(128) + b"DICM" + head.getvalue() + data_set


def implicit(tag, value=b"", length=None):
    return struct.pack("<HHL", tag >> 16, tag & 0xFFFF, len(value) if length is None else length) + value


def converted(path, target, folder, **options):
    result = folder / f"{target}.dcm"
    with result.open("wb") as out:
        out.write(part10(target))
        transcode(path, target, out, **options)
    return result


def all_cells(path):
    return np.stack([frame.cells for frame in Image.open(path).each_frame()])


def decoded_elsewhere(path, folder):
    """The file as DCMTK decompresses it, or GDCM for JPEG 2000, which DCMTK lacks."""
    syntax = pydicom.dcmread(path, stop_before_pixels=True).file_meta.TransferSyntaxUID
    if syntax == uid.HTJ2KLossless:
        # GDCM 3.0 decodes these codestreams, but does not know their UID.
        dataset, path = pydicom.dcmread(path), folder / "relabelled.dcm"
        dataset.file_meta.TransferSyntaxUID = uid.JPEG2000Lossless
        dataset.save_as(path)
    if syntax in uid.JPEG2000TransferSyntaxes:
        command = ["gdcmconv", "--raw"]
    elif syntax in uid.JPEGLSTransferSyntaxes:
        command = [dcmtk("dcmdjpls")]
    elif syntax == uid.RLELossless:
        command = [dcmtk("dcmdrle")]
    else:
        command = [dcmtk("dcmdjpeg")]
    subprocess.run([*command, path, folder / "oracle.dcm"], check=True, capture_output=True)
    return pydicom.dcmread(folder / "oracle.dcm")


def stored_values(cells, bits):
    return cells.ravel() if cells.dtype.kind == "f" else cells.ravel().astype(np.int64) & ((1 << bits) - 1)


def assert_same_pixels(cells, dataset):
    theirs, bits = pydicom.pixels.pixel_array(dataset, raw=True), dataset.get("BitsStored")
    np.testing.assert_array_equal(stored_values(cells, bits), stored_values(theirs, bits))


@contextmanager
def within_memory(most):
    """Fails if Python and numpy ever hold more than so many further bytes."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()
