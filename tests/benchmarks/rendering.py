"""How long one worker takes to make a preview, beside Orthanc's /rendered on the same files.

    python -m tests.benchmarks.rendering [--rounds 5] [--slices 100]

Both read a stored file, window it, scale it to the same size and write the same format (for JPEG, the same
quality), one picture at a time and in turns. Orthanc is asked over a kept-alive connection; the time of a
request that does nothing is taken off, so HTTP does not count against it. Run it on an idle machine.
"""

import argparse
import io
import statistics
import tempfile
import time
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import PIL.Image
import pydicom
from pydicom.uid import DigitalMammographyXRayImageStorageForPresentation, generate_uid

from node.pixels import Image
from node.render import Options, previews
from node.render.picture import JPEG_QUALITY
from tests.support.peers import Orthanc
from tests.support.samples import sample

SIZE = 1024


def write(dataset, cells, path):
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = generate_uid()
    dataset.Rows, dataset.Columns = cells.shape
    dataset.PixelData = cells.tobytes()
    dataset.save_as(path)
    return path


def ct_slices(folder, count):
    dataset = pydicom.dcmread(sample("693_UNCR.dcm"))
    cells = dataset.pixel_array
    return [write(dataset, np.roll(cells, index, 0), folder / f"ct{index}.dcm") for index in range(count)]


def mammograms(folder, count):
    """A radiograph, enlarged to the 4096 x 3328 pixels of a mammography detector."""
    dataset = pydicom.dcmread(sample("RG3_UNCR.dcm"))
    cells = np.asarray(
        PIL.Image.fromarray(dataset.pixel_array).resize((3328, 4096), PIL.Image.Resampling.BILINEAR)
    )
    dataset.SOPClassUID = DigitalMammographyXRayImageStorageForPresentation
    dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID
    return [write(dataset, np.roll(cells, index, 0), folder / f"mg{index}.dcm") for index in range(count)]


def milliseconds(work, inputs):
    """The median of one pass."""
    times = []
    for one in inputs:
        start = time.perf_counter()
        work(one)
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times)


def compare(name, paths, format, orthanc, rounds):
    identifiers = [orthanc.upload(path) for path in paths]
    connection = HTTPConnection("127.0.0.1", orthanc.http_port)

    def ours(path):
        return previews(Image.open(path), Options(size=SIZE))[0].encode(format)

    def get(url):
        connection.request("GET", url, headers={"Accept": f"image/{format}, */*;q=0.1"})
        response = connection.getresponse()
        body = response.read()
        assert response.status == 200, (url, response.status)
        return body

    ourselves = PIL.Image.open(io.BytesIO(ours(paths[0])))
    scaled = ourselves.height < Image.open(paths[0]).dataset.Rows
    query = f"quality={JPEG_QUALITY}" + (f"&width={SIZE}&height={SIZE}" if scaled else "")
    # We always average when shrinking. Orthanc does so only if asked, and by default drops pixels.
    variants = {"smooth": "&smooth=1", "dropping pixels": ""} if scaled else {"full size": ""}
    for variant, more in variants.items():
        urls = [f"/instances/{identifier}/rendered?{query}{more}" for identifier in identifiers]
        connection.close()
        theirs = PIL.Image.open(io.BytesIO(get(urls[0])))
        assert (theirs.format, theirs.size) == (ourselves.format, ourselves.size)
        apart = np.abs(np.asarray(theirs.convert("L"), int) - np.asarray(ourselves)).mean()
        passes = []
        for _ in range(rounds):
            connection.close()  # Orthanc drops it after a second of rest; the next request opens another.
            overhead = milliseconds(get, ["/tools/now"] * 20)
            net = milliseconds(get, urls) - overhead
            passes.append((milliseconds(ours, paths), net))
        mine, net = (statistics.median(column) for column in zip(*passes, strict=True))
        ratios = [other / own for own, other in passes]
        print(
            f"{name}, {format}, {variant}: dicom-node {mine:.1f} ms, Orthanc {net:.1f} ms, "
            f"{net / mine:.2f} times as fast (rounds {min(ratios):.2f} to {max(ratios):.2f}; "
            f"the pictures differ by {apart:.1f} levels on average)"
        )
    connection.close()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--slices", type=int, default=100)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, Orthanc() as orthanc:
        inputs = {
            "CT 512 x 512": ct_slices(Path(scratch), arguments.slices),
            "Mammogram 4096 x 3328": mammograms(Path(scratch), 4),
        }
        for name, paths in inputs.items():
            for format in ("jpeg", "png"):
                compare(name, paths, format, orthanc, arguments.rounds)


if __name__ == "__main__":
    main()
