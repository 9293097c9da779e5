"""A private PostgreSQL on loopback, from Debian's package."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import psycopg

from node.catalog import Catalog
from tests.support.tools import free_port, wait_until

# The server refuses to run as root.
_USER = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.getuid() == 0 else {}


def program(name):
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}")) or [shutil.which(name)]
    assert found[-1], "PostgreSQL is not installed: `make test` installs it"
    return str(found[-1])


class Postgres:
    """Unless `durable`, it survives its own crash but not the machine's, which is much quicker."""

    def __init__(self, *, durable=False):
        self.port, self.process, self._durable = free_port(), None, durable
        self._numbers = itertools.count()

    def __enter__(self):
        # Not under pytest's folder, which another user may not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="postgres-"))
        if _USER:
            shutil.chown(self.folder, _USER["user"])
        words = ["-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run([program("initdb"), *words], cwd=self.folder, check=True, capture_output=True, **_USER)
        self.start()
        self.execute("CREATE DATABASE migrated")
        catalog = Catalog(self.url("migrated"))
        catalog.upgrade()
        catalog.close()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def start(self):
        words = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-N", "200"]
        with (self.folder / "log").open("ab") as log:
            self.process = psutil.Popen(
                [program("postgres"), *words, *([] if self._durable else ["-F"])],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **_USER,
            )
        wait_until(self._answers, what="PostgreSQL to start")

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False

    def crash(self):
        """Ends it with no checkpoint and no farewell, so that `start` has to replay its log."""
        process, self.process = self.process, None
        if process:
            process.send_signal(signal.SIGQUIT)
            process.wait(30)

    def url(self, name):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def execute(self, statement, url=None):
        with psycopg.connect(url or self.url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def database(self, options="TEMPLATE migrated"):
        """The URL of a new database, which has the catalogue's empty tables unless the options are others."""
        name = f"test_{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)
