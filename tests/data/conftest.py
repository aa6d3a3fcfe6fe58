import pytest

from jaxrel import read_events


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file. Its name gives no hint of its format."""

    def from_content(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_events(path, **options)

    return from_content
