"""Receiving, and the whole job, beside Orthanc.

    python -m tests.benchmarks.speed [--rounds 5] [--slices 500]

The two take turns, each time from an empty folder, with DCMTK's storescu and storescp as the peers. Both sync
every file. TCP_NODELAY is set for DCMTK and Orthanc, which otherwise stall on each file.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from json import loads
from pathlib import Path

import pydicom
from pydicom.uid import generate_uid

from node.render.picture import JPEG_QUALITY
from tests.support.node import Node
from tests.support.peers import Orthanc, StoreScp, storescu
from tests.support.samples import sample
from tests.support.tools import dcmtk, wait_until

FORWARD = 'function OnStoredInstance(id) SendToModality(id, "pacs") end'


def write_series(folder, source, count):
    folder.mkdir()
    dataset = pydicom.dcmread(source)
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = generate_uid(), generate_uid()
    for number in range(count):
        dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = generate_uid()
        dataset.InstanceNumber = number + 1
        dataset.save_as(folder / f"{number:05}.dcm")
    return sorted(folder.iterdir())


def send(port, files, senders=1):
    """Returns the seconds until the last answer."""
    is_compressed = pydicom.filereader.read_file_meta_info(files[0]).TransferSyntaxUID.is_compressed
    options, start = ["-R", "-xs"] if is_compressed else ["-R"], time.perf_counter()
    with ThreadPoolExecutor(senders) as pool:
        list(pool.map(lambda first: storescu(port, *files[first::senders], options=options), range(senders)))
    return time.perf_counter() - start


@contextmanager
def fresh(scratch):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    try:
        with StoreScp(folder / "pacs") as pacs:
            yield folder, pacs
    finally:
        shutil.rmtree(folder)


def rest():
    """Lets start-up and earlier writing end, so that neither counts."""
    os.sync()
    time.sleep(3)


def wait_for_all(pacs, count):
    wait_until(lambda: len(os.listdir(pacs.folder)) >= count, 600)  # noqa: PTH208


def ours(scratch, files, senders):
    """Seconds to receive, and for the whole job. Routing, forwarding, previews and the web are all on."""
    with fresh(scratch) as (folder, pacs):
        with Node(folder, {"pacs": pacs}, routing={"default": ["pacs"]}, web={"enabled": True}) as node:
            node.status()
            rest()
            start = time.perf_counter()
            received = send(node.port, files, senders)
            wait_for_all(pacs, len(files))
            status = node.settle(len(files), timeout=600)
            whole = time.perf_counter() - start
        assert status.previews["done"] == status.destinations["pacs"].delivered == len(files)
    return received, whole


def orthanc_receiving(scratch, files, senders):
    """It only stores."""
    with (
        fresh(scratch) as (folder, _),
        Orthanc(folder / "orthanc", config={"SyncStorageArea": True}) as orthanc,
    ):
        rest()
        seconds = send(orthanc.port, files, senders)
        assert len(orthanc.instances()) == len(files)
    return seconds


def orthanc_whole(scratch, files):
    """It forwards from a Lua hook, and two clients ask for each picture as soon as it can be had."""
    with fresh(scratch) as (folder, pacs):
        (folder / "forward.lua").write_text(FORWARD)
        config = {
            "SyncStorageArea": True,
            "LuaScripts": [str(folder / "forward.lua")],
            "DicomModalities": {"pacs": [pacs.ae_title, "127.0.0.1", pacs.port]},
        }
        with Orthanc(folder / "orthanc", config=config) as orthanc, ThreadPoolExecutor(1) as sender:
            rest()
            start = time.perf_counter()
            sending = sender.submit(send, orthanc.port, files)
            render_each(orthanc, len(files), folder)
            sending.result()
            wait_for_all(pacs, len(files))
            return time.perf_counter() - start


def render_each(orthanc, count, folder):
    def get(url, accept):
        connection = HTTPConnection("127.0.0.1", orthanc.http_port)
        connection.request("GET", url, headers={"Accept": accept})
        response = connection.getresponse()
        body = response.read()
        connection.close()
        assert response.status == 200, url
        return body

    def render(instance):
        picture = get(f"/instances/{instance}/rendered?quality={JPEG_QUALITY}", "image/jpeg")
        (folder / f"{instance}.jpg").write_bytes(picture)

    with ThreadPoolExecutor(2) as pool:
        since, jobs = 0, []
        while len(jobs) < count:
            time.sleep(0.1)
            changes = loads(get(f"/changes?since={since}&limit=1000", "application/json"))
            since = changes["Last"]
            new = [change["ID"] for change in changes["Changes"] if change["ChangeType"] == "NewInstance"]
            jobs += [pool.submit(render, instance) for instance in new]
        for job in jobs:
            job.result()


def report(name, pairs, target):
    mine, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
    ratios = [other / own for own, other in pairs]
    verdict = "" if target is None else f"; target {target}: {'met' if theirs / mine >= target else 'MISSED'}"
    print(
        f"{name}: dicom-node {mine:.2f} s, Orthanc {theirs:.2f} s, {theirs / mine:.2f} times as fast "
        f"(rounds {min(ratios):.2f} to {max(ratios):.2f}){verdict}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--slices", type=int, default=500)
    arguments = parser.parse_args()
    os.environ["TCP_NODELAY"] = "1"
    with tempfile.TemporaryDirectory() as name:
        scratch, count = Path(name), arguments.slices
        subprocess.run([dcmtk("dcmcjpeg"), sample("693_UNCR.dcm"), scratch / "lossless.dcm"], check=True)
        plain = write_series(scratch / "plain", sample("693_UNCR.dcm"), count)
        inputs = {
            "CT slices": plain,
            "JPEG lossless slices": write_series(scratch / "jpeg", scratch / "lossless.dcm", count),
            "small files": write_series(scratch / "small", sample("CT_small.dcm"), count),
        }
        for kind, files in inputs.items():
            rounds = [
                (ours(scratch, files, 1), orthanc_receiving(scratch, files, 1), orthanc_whole(scratch, files))
                for _ in range(arguments.rounds)
            ]
            targets = (1.5, 2) if files is plain else (None, None)
            report(f"Receiving {count} {kind}", [(own[0], other) for own, other, _ in rounds], targets[0])
            report(f"Whole job, {count} {kind}", [(own[1], other) for own, _, other in rounds], targets[1])
            if files is plain:
                pairs = [(ours(scratch, files, 4)[0], orthanc_receiving(scratch, files, 4)) for _ in rounds]
                report(f"Receiving {count} {kind} from four senders", pairs, 1.5)
        # So long that recording, forwarding and previews cannot wait for its end.
        files = write_series(scratch / "long", sample("693_UNCR.dcm"), 6 * count)
        pairs = [(ours(scratch, files, 4)[0], orthanc_receiving(scratch, files, 4)) for _ in range(3)]
        report(f"Receiving {len(files)} CT slices from four senders", pairs, None)


if __name__ == "__main__":
    main()
