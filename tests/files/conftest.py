import pytest

from rsrpa_gpu.files.reading import read_geometry


@pytest.fixture
def read(tmp_path):
    """Write a file, and any that stand beside it, and read it."""

    def written(name, content, **beside):
        for file, text in {name: content, **beside}.items():
            (tmp_path / file).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_geometry(tmp_path / name)

    return written
