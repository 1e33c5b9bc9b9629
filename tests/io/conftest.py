import itertools

import pytest


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Writes text or bytes to a new file and returns its path."""
    folder, numbers = tmp_path_factory.mktemp("files"), itertools.count()

    def write(content, encoding="utf-8", suffix=".csv"):
        path = folder / f"table{next(numbers)}{suffix}"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write
