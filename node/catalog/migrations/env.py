"""Alembic runs this file to migrate, and to draft a migration from the models."""

from typing import Literal

from alembic import context
from sqlalchemy import Enum, TypeDecorator

from node.catalog.tables import Base


def _plain_type(kind: str, item: object, _: object) -> str | Literal[False]:
    """Keeps our own classes out of migrations, which must outlast them."""
    if kind == "type" and isinstance(item, TypeDecorator):
        return f"sa.{item.impl_instance!r}"
    if kind == "type" and isinstance(item, Enum):
        return f"sa.String({item.length})"
    return False


context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    render_item=_plain_type,
)
with context.begin_transaction():
    context.run_migrations()
