import pytest

from tests.twin.features import FILES


@pytest.fixture(autouse=True)
def beside_the_files(tmp_path, monkeypatch):
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)
