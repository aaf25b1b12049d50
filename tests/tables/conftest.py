import pytest

from nppq_jax.tables import ReadOptions, TableError, read_demand


@pytest.fixture
def save(tmp_path):
    """Save text, or bytes, as a file."""

    def save(content, name="demand.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Read a file's content as demand for the classes `a` and `b`."""

    def read(content, classes=("a", "b"), **options):
        return read_demand(save(content), classes, ReadOptions(**options))

    return read


@pytest.fixture
def refusal(read):
    """The message with which a file's content is refused."""

    def refusal(content, classes=("a", "b"), **options):
        with pytest.raises(TableError) as caught:
            read(content, classes, **options)
        return str(caught.value)

    return refusal
