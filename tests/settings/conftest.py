from textwrap import dedent

import pytest

from node.settings import SettingsError, load


@pytest.fixture
def read(tmp_path):
    """Loads settings from a text or from bytes."""

    def read(content):
        path = tmp_path / "node.yaml"
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode())
        return load(path)

    return read


@pytest.fixture
def complaints(read, tmp_path):
    """The lines of the error that a file gives, without the file's name."""

    def complaints(content):
        with pytest.raises(SettingsError) as raised:
            read(content)
        lines = str(raised.value).splitlines()
        assert all(line.startswith(str(tmp_path / "node.yaml")) for line in lines)
        return [line.removeprefix(str(tmp_path / "node.yaml")).lstrip(",: ") for line in lines]

    return complaints
