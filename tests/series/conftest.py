import pytest

from h2twin.series.prices import read_prices


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="prices.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def read(write):
    """Read lines, text or bytes as a price file."""
    return lambda content, **options: read_prices(write(content), **options)
