"""Counts of old rows."""

from sqlalchemy.orm import Mapped, mapped_column

from node.catalog.tables.base import Base


class Tally(Base):
    """How many rows of a table, up to an id, are of one kind. All tallies of a table reach equally far."""

    __tablename__ = "tallies"

    of: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str] = mapped_column(primary_key=True)
    last_id: Mapped[int]
    rows: Mapped[int]
