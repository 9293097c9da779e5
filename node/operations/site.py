"""One installation: its settings, and the database and files that they name."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from node.operations.bells import Bell, Work
from node.settings import Settings
from node.store import AuditLog, Store

if TYPE_CHECKING:
    from node.catalog import Catalog
    from node.catalog.instances import AnyRow


class OperationError(Exception):
    """What was asked cannot be done; the text says why."""


class NotFound(OperationError):
    pass


class UnknownDestination(NotFound):
    def __init__(self, name: str, settings: Settings) -> None:
        known = ", ".join(settings.destinations) or "none"
        super().__init__(f"no destination is named {name}; the settings have {known}")


class Site:
    def __init__(self, settings: Settings) -> None:
        """Enough for storing. The database, and the second that importing its code takes, can wait."""
        self.settings = settings  # a reload replaces it
        data_dir = settings.node.data_dir
        self.run_dir = data_dir / "run"
        self.audit = AuditLog(data_dir / "audit")
        turn = (lambda: self.catalog.recording()) if settings.database.is_postgresql else None
        try:
            self.store = Store(data_dir, settings.store.s3, turn)
            self.store.create()
        except ImportError:
            raise OperationError("store.s3 needs boto3: install dicom-node with its s3 extra") from None
        except OSError as error:
            raise OperationError(f"the data folder {data_dir} cannot be used: {error.strerror}") from error

    @classmethod
    def open(cls, settings: Settings) -> "Site":
        """Creates or upgrades what is needed, so it works whether or not the service runs."""
        site = cls(settings)
        site.catalog.upgrade()
        return site

    @cached_property
    def catalog(self) -> "Catalog":
        from node.catalog import Catalog

        return Catalog.of(self.settings)

    def instances_named(self, uid: str) -> Sequence["AnyRow"]:
        from node.catalog import instances

        with self.catalog.read() as connection:
            if found := instances.named(connection, uid):
                return found
        raise NotFound(f"no instance, series or study has the UID {uid}")

    def ring(self, *works: Work) -> None:
        for work in works:
            Bell(self.run_dir, work).ring()


def series_files(site: Site, uid: str) -> list[Path]:
    return [site.store.path(row.key) for row in site.instances_named(uid) if not row.deleted_at]
