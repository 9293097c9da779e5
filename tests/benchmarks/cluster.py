"""What an instance costs in a cluster, beside the single node, and what follows for a large site.

    python -m tests.benchmarks.cluster [--instances 2000] [--s3]

Four storescu send CT slices of 512 x 512. Each is stored, routed, forwarded to a storescp that discards it,
and drawn. The CPU times include the kernel's; the peers' and the S3 server's are left out. The output is the
figures of docs/cluster.md.
"""

import argparse
import os
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
from pydicom.uid import generate_uid

from node.dimse import Sender
from node.protocols.example import head_ct_study
from node.receive import take_file
from tests.support.cluster import Cluster
from tests.support.gateway import Gateway, image, nowhere
from tests.support.peers import StoreScp, storescu
from tests.support.postgres import Postgres

PARTS = ("receive", "record", "deliver", "preview", "PostgreSQL")
IDLE = "idle: ms of CPU a second"
SENDERS, WARM_UP = 4, 100
A_DAY, PEAK_OVER_MEAN, DESTINATIONS = 10_000_000, 3, 2

# A node's workers, in the order in which it starts them.
ALONE = {(): ("receive", "record", "deliver", "preview", "upkeep")}
CLUSTER = {
    ("receive",): ("receive", "record"),
    ("deliver",): ("record", "deliver"),
    ("preview",): ("preview",),
}


def write_slices(folder, count):
    """One folder and one series for each sender."""
    dataset = head_ct_study(512, thick=1, thin=1)["thin-1"]
    del dataset.ReferencedDefinedProtocolSequence, dataset.ReferencedPerformedProtocolSequence
    folders = [folder / str(number) for number in range(SENDERS)]
    for one in folders:
        one.mkdir(parents=True)
        dataset.StudyInstanceUID, dataset.SeriesInstanceUID = generate_uid(), generate_uid()
        for number in range(count // SENDERS):
            dataset.SOPInstanceUID, dataset.InstanceNumber = generate_uid(), number
            dataset.save_as(one / f"{number}.dcm", enforce_file_format=True)
    return folders


def cpu(process):
    """Seconds, with those of its children, dead or alive."""
    total = 0.0
    for one in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += sum(one.cpu_times()[:4])
    return total


def measure(folder, batches, count, workers, *, postgresql, s3=False):
    with ExitStack() as stack:
        server = postgresql and stack.enter_context(Postgres(durable=True))
        url = server.database() if server else None
        sections = {"routing": {"default": "pacs"}, "cluster": {"takeover": "30s"}}
        if s3:
            from tests.support.s3 import S3

            (folder / "s3").mkdir(parents=True)
            sections["store"] = {"s3": stack.enter_context(S3(folder / "s3")).bucket()}
        pacs = stack.enter_context(StoreScp(folder / "pacs", options=["--ignore"]))
        cluster = stack.enter_context(Cluster(folder, url, {"pacs": pacs}, apart=s3, **sections))
        nodes = [cluster.add("-".join(("node", *roles)), *roles) for roles in workers]
        cluster.start()

        def spent():
            seconds = Counter({"PostgreSQL": cpu(server.process)} if server else {})
            for node, names in zip(nodes, workers.values(), strict=True):
                children = sorted(node.process.children(), key=lambda child: child.pid)
                for name, child in zip(("presence",) * bool(server) + names, children, strict=True):
                    seconds[name] += cpu(child)
            return seconds

        def size():
            return server.execute("SELECT pg_database_size(current_database())", url)[0][0] if server else 0

        def send(folders, total):
            started = time.monotonic()
            with ThreadPoolExecutor(SENDERS) as pool:
                list(pool.map(lambda one: storescu(nodes[0].port, one), folders))
            acknowledged = time.monotonic() - started
            # Seldom, since a look costs the database something too.
            while (now := cluster.desk.status()).destinations["pacs"].delivered + now.previews[
                "done"
            ] < 2 * total:
                assert time.monotonic() < started + 1800, now
                time.sleep(0.5)
            return acknowledged, time.monotonic() - started

        send(batches[0], WARM_UP)
        before, size_before = spent(), size()
        acknowledged, done = send(batches[1], WARM_UP + count)
        seconds, growth = spent() - before, size() - size_before
        time.sleep(3)
        before = spent()
        time.sleep(10)
        each = {name: 1000 * value / count for name, value in seconds.items()}
        return each | {
            "CPU in all": sum(each.values()),
            "wall, to the last answer": 1000 * acknowledged / count,
            "wall, until all is sent and drawn": 1000 * done / count,
            IDLE: 100 * (spent() - before).total(),
            "bytes": growth / count,
        }


def measure_recording(folder, folders):
    """The one step that no two processes can share, at a backlog: ms of CPU for each instance."""
    with Postgres(durable=True) as server:
        destinations = {f"to-{number}": nowhere(f"TO{number}") for number in range(DESTINATIONS)}
        sections = {"destinations": destinations, "routing": {"default": list(destinations)}}
        gateway = Gateway(folder, database={"url": server.database()}, **sections)
        site, paths = gateway.site, [path for one in folders for path in one.iterdir()]
        gateway.receive(image())
        for path in paths:
            take_file(path, site.store, site.settings, Sender("CT1", "DICOM_NODE", "127.0.0.1"))
        before = time.process_time(), cpu(server.process)
        gateway.record()
        after = time.process_time(), cpu(server.process)
        site.catalog.close()
    return [1000 * (end - start) / len(paths) for start, end in zip(before, after, strict=True)]


def show_costs(results):
    print(f"| ms for each instance | {' | '.join(results)} |\n|---|{'---:|' * len(results)}")
    for row in (*PARTS, "CPU in all", "wall, to the last answer", "wall, until all is sent and drawn", IDLE):
        cells = (f"{one[row]:.1f}" if row in one else "" for one in results.values())
        print(f"| {row} | {' | '.join(cells)} |")


def show_sizing(costs, recording):
    peak = A_DAY / 86400 * PEAK_OVER_MEAN
    print(f"\n| Part | At {peak:.0f} instances a second |\n|---|---|")
    for part in ("receive", "deliver", "preview", "PostgreSQL"):
        times = DESTINATIONS if part in ("deliver", "PostgreSQL") else 1
        product = f"{costs[part]:.1f} ms x {peak:.0f}" + (f" x {times}" if times > 1 else "")
        print(f"| {part} | {product} = {costs[part] / 1000 * peak * times:.1f} cores |")
    own, database = recording
    print(
        f"| record, one at a time | ({own:.1f} ms + {database:.1f} ms in PostgreSQL) x {peak:.0f} = "
        f"{sum(recording) / 1000 * peak:.2f} of the one core that it can use; "
        f"the limit is {1000 / sum(recording):.0f} a second |\n"
        f"| catalogue | {costs['bytes'] / 1000:.1f} kB x 10 million = "
        f"{costs['bytes'] * A_DAY / 1e9:.0f} GB a day, "
        "with one destination |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=2000)
    parser.add_argument("--s3", action="store_true", help="also on S3; see tests/support/s3.py")
    arguments = parser.parse_args()
    count = arguments.instances // SENDERS * SENDERS
    os.environ["TCP_NODELAY"] = "1"  # or DCMTK waits 40 ms for each object
    set_ups = {
        "Alone, SQLite": (ALONE, {"postgresql": False}),
        "Alone, PostgreSQL": (ALONE, {"postgresql": True}),
        "Cluster, folder": (CLUSTER, {"postgresql": True}),
        **({"Cluster, S3": (CLUSTER, {"postgresql": True, "s3": True})} if arguments.s3 else {}),
    }
    print(f"{count} instances, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} at the start\n")
    with tempfile.TemporaryDirectory() as scratch:
        batches = [write_slices(Path(scratch, f"in-{n}"), size) for n, size in enumerate((WARM_UP, count))]
        results = {
            name: measure(Path(scratch, str(number)), batches, count, workers, **options)
            for number, (name, (workers, options)) in enumerate(set_ups.items())
        }
        recording = measure_recording(Path(scratch, "recording"), batches[1])
    show_costs(results)
    show_sizing(results["Cluster, folder"], recording)


if __name__ == "__main__":
    main()
