"""Retention on a large catalogue: python -m tests.benchmarks.retention [INSTANCES]

It has rows and no files, so this times the database's share.
"""

import sys
import tempfile
import time
from pathlib import Path

from node.operations.retention import retain
from tests.benchmarks.crowd import fill
from tests.support.gateway import Gateway, nowhere


def main(instances=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        gateway = Gateway(Path(folder), destinations={"pacs": {**nowhere("PACS"), "archive": True}})
        fill(gateway.site, instances, instances // 10, days=30)
        for what, retention, dry_run in (
            ("nothing is due", {"max_age": "90d"}, False),
            ("dry run over everything", {"max_age": "0s"}, True),
            ("deleting the oldest day", {"max_age": "29d"}, False),
            ("purging its records", {"records": "0s"}, False),
        ):
            gateway.configure(retention=retention)
            started, cpu = time.monotonic(), time.process_time()
            result = retain(gateway.site, "benchmark", dry_run=dry_run)
            files = sum(amount.files for amount in result.deleted.values())
            print(
                f"{what}: {time.monotonic() - started:.3f} s ({time.process_time() - cpu:.3f} s of CPU), "
                f"{files:,} files, {result.records_purged:,} records"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
