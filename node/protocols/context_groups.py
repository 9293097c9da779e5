"""The codes of the standard's context groups (PS3.16), by Context Group UID."""

from .values import Code


def context_group(uid: str) -> frozenset[Code]:
    """Raises ValueError for a group whose codes are not known."""
    raise ValueError(f"the codes of context group {uid} are not known")
