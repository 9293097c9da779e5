"""QIDO-RS and metrics on a large catalogue: python -m tests.benchmarks.dicomweb [INSTANCES [DATABASE]]"""

import sys
import tempfile
import time
from pathlib import Path

from fastapi.testclient import TestClient

from node.web.app import create_app
from tests.benchmarks.crowd import fill
from tests.support.gateway import Gateway


def measure(site):
    http = TestClient(create_app(site), "http://127.0.0.1/dicom-web")
    (one,) = http.get("/instances?Modality=MR&limit=1").json()
    study, series, instance = (one[tag]["Value"][0] for tag in ("0020000D", "0020000E", "00080018"))
    date = one["00080020"]["Value"][0]
    for url in (
        "/studies?limit=100",
        "/studies",
        "/studies?PatientID=P0000007",
        "/studies?PatientName=*knee*&limit=100",
        "/studies?PatientName=nobody*",
        f"/studies?StudyDate=-{date}&ModalitiesInStudy=MG&limit=100",
        "/studies?ModalitiesInStudy=US",
        "/series?Modality=CT&limit=100",
        f"/studies/{study}/series",
        f"/studies/{study}/instances",
        f"/studies/{study}/series/{series}/instances",
        f"/instances?SOPInstanceUID={instance}",
        "/instances?limit=100",
        "/instances?SOPClassUID=1.2.3",
        "http://127.0.0.1/metrics",
    ):
        runs = []
        for _ in range(3):
            started, cpu = time.monotonic(), time.process_time()
            http.get(url).raise_for_status()
            runs.append((time.monotonic() - started, time.process_time() - cpu))
        print("{:6.0f} ms ({:4.0f} ms of CPU)".format(*(each * 1000 for each in min(runs))), url)


def main(instances=1_000_000, url=None):
    with tempfile.TemporaryDirectory() as folder:
        site = Gateway(Path(folder), database={"url": url}).site
        fill(site, int(instances), int(instances) // 10)
        measure(site)


if __name__ == "__main__":
    main(*sys.argv[1:])
