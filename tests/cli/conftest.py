import io
import shlex
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from nppq_jax.cli._app import app

DEMAND = """start,urgent,standard,handle_time
2027-03-01 08:00,20,80,180
2027-03-01 08:30,0,0,
2027-03-01 09:00,50,120,180
2027-03-01 09:30,0,60,180
"""


@pytest.fixture
def nppq(tmp_path, monkeypatch):
    """Run a command line in a fresh folder that holds `demand.csv`."""
    monkeypatch.chdir(tmp_path)
    Path("demand.csv").write_text(DEMAND)

    def run(line, status=0, stdin=None):
        result = CliRunner().invoke(app, shlex.split(line), stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def table(nppq):
    """Run a command line, and return its result table."""
    return lambda line: pl.read_csv(io.StringIO(nppq(f"{line} -o -").stdout))
