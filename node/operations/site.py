"""One installation: its settings, and the database and files that they name."""

from dataclasses import dataclass
from pathlib import Path

from node.catalog import Catalog
from node.operations.bells import Bell, Work
from node.settings import Settings
from node.store import AuditLog, Store


class OperationError(Exception):
    """What was asked cannot be done; the text says why."""


class NotFound(OperationError):
    pass


@dataclass(slots=True)
class Site:
    settings: Settings  # a reload replaces it
    catalog: Catalog
    store: Store
    audit: AuditLog
    run_dir: Path

    @classmethod
    def open(cls, settings: Settings) -> "Site":
        """Creates or upgrades what is needed, so it works whether or not the service runs."""
        data_dir = settings.node.data_dir
        store = Store(data_dir)
        try:
            store.create()
        except OSError as error:
            raise OperationError(f"the data folder {data_dir} cannot be used: {error.strerror}") from error
        catalog = Catalog.of(settings)
        catalog.upgrade()
        return cls(settings, catalog, store, AuditLog(data_dir / "audit"), data_dir / "run")

    def ring(self, *works: Work) -> None:
        for work in works:
            Bell(self.run_dir, work).ring()
