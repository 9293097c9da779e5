from tests.commitment.conftest import pacs

__all__ = ["pacs"]
