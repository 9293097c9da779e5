"""One installation: its settings, and the database and files that they name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from node.catalog import Catalog, instances
from node.catalog.instances import AnyRow
from node.operations.bells import Bell, Work
from node.settings import Settings
from node.store import AuditLog, Store


class OperationError(Exception):
    """What was asked cannot be done; the text says why."""


class NotFound(OperationError):
    pass


class UnknownDestination(NotFound):
    def __init__(self, name: str, settings: Settings) -> None:
        known = ", ".join(settings.destinations) or "none"
        super().__init__(f"no destination is named {name}; the settings have {known}")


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
        catalog = Catalog.of(settings)
        try:
            store = Store(data_dir, settings.store.s3, None if catalog.is_sqlite else catalog.recording)
            store.create()
        except ImportError:
            raise OperationError("store.s3 needs boto3: install dicom-node with its s3 extra") from None
        except OSError as error:
            raise OperationError(f"the data folder {data_dir} cannot be used: {error.strerror}") from error
        catalog.upgrade()
        return cls(settings, catalog, store, AuditLog(data_dir / "audit"), data_dir / "run")

    def instances_named(self, uid: str) -> Sequence[AnyRow]:
        with self.catalog.read() as connection:
            if found := instances.named(connection, uid):
                return found
        raise NotFound(f"no instance, series or study has the UID {uid}")

    def ring(self, *works: Work) -> None:
        for work in works:
            Bell(self.run_dir, work).ring()


def series_files(site: Site, uid: str) -> list[Path]:
    return [site.store.path(row.key) for row in site.instances_named(uid) if not row.deleted_at]
