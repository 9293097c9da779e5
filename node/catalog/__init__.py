"""The database: tables, migrations, and one module of queries for each topic."""

from node.catalog.database import Catalog, CatalogError

__all__ = ["Catalog", "CatalogError"]
