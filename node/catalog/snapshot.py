"""A consistent copy of the database, taken while it is in use."""

import os
import subprocess
from pathlib import Path

from sqlalchemy import URL

from node.catalog.database import Catalog, CatalogError


def snapshot(catalog: Catalog, folder: Path) -> Path:
    """Returns the file that it has written in that folder."""
    path = folder / ("catalog.sqlite" if catalog.is_sqlite else "catalog.dump")
    path.touch(mode=0o600)
    if catalog.is_sqlite:
        with catalog.read() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(path),))
    else:
        _dump(catalog.engine.url, path)
    with path.open("rb") as file:
        os.fsync(file.fileno())
    return path


def _dump(url: URL, path: Path) -> None:
    from psycopg.conninfo import make_conninfo

    _, parameters = url.get_dialect()().create_connect_args(url)
    parameters = {name: value for name, value in parameters.items() if name != "context"}
    # Any user of the machine can read a command line.
    password = {"PGPASSWORD": parameters.pop("password")} if "password" in parameters else {}
    command = ["pg_dump", "--format=custom", "--no-password", f"--file={path}", make_conninfo(**parameters)]
    try:
        done = subprocess.run(command, env=os.environ | password, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise CatalogError("a backup of PostgreSQL needs pg_dump: install its client programs") from None
    if done.returncode:
        raise CatalogError(f"pg_dump failed: {done.stderr.strip()}")
