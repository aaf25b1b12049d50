"""What the release at commit dfff29a wrote still opens, and its examples still run."""

import runpy
import shutil
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from nppq_jax import planning, tables

RELEASE, CLASSES = Path(__file__).parent / "release", ["urgent", "standard"]


@pytest.fixture(scope="module")
def demand():
    return tables.read_demand(RELEASE / "demand.csv", CLASSES)


@pytest.mark.parametrize(
    "name", ["staffed.csv", "staffed.xlsx", "staffed.parquet", "simulated.tsv", "evaluated.json"]
)
def test_a_result_reads_back(demand, name):
    result = tables.read_demand(RELEASE / name, CLASSES)
    assert_frame_equal(result.to_frame(), demand.to_frame())
    staffed = pl.read_parquet(RELEASE / "staffed.parquet")["servers"]
    np.testing.assert_array_equal(result.servers, 14 if name == "evaluated.json" else staffed)


def test_a_result_keeps_its_columns_and_values(demand):
    old = pl.read_parquet(RELEASE / "staffed.parquet")
    new = planning.staff(demand, ["urgent:90%@10s", "standard:80%@1min"], shrinkage="20%").table
    assert_frame_equal(new.select(old.columns), old, rel_tol=1e-12, abs_tol=0)


def test_a_seed_simulates_what_it_did():
    old = pl.read_csv(RELEASE / "simulated.tsv", separator="\t").select("^.*_simulated_.*$")
    new = planning.simulate(tables.read_demand(RELEASE / "staffed.csv", CLASSES), replications=20)
    assert_frame_equal(new.table.select(old.columns), old)


def test_saved_laws_keep_their_arrays(demand, tmp_path):
    planning.evaluate(demand, servers=14).write_distributions(tmp_path / "laws.npz", 3)
    with np.load(RELEASE / "laws.npz") as old, np.load(tmp_path / "laws.npz") as new:
        for name, values in old.items():
            if values.dtype == float:
                np.testing.assert_allclose(new[name], values, rtol=1e-11, atol=1e-15)
            else:
                np.testing.assert_array_equal(new[name], values)


@pytest.mark.parametrize("name", ["grid.py", "optimise.py", "plan.py"])
def test_an_example_runs_unchanged(name, tmp_path, capsys):
    shutil.copy(RELEASE.parent.parent / "examples/forecast.csv", tmp_path)
    with jax.numpy_dtype_promotion("standard"):  # as Optax needs
        runpy.run_path(shutil.copy(RELEASE / "examples" / name, tmp_path))
    printed = capsys.readouterr().out.splitlines()
    released = (RELEASE / "examples" / name).with_suffix(".txt").read_text().splitlines()
    # Several plans are equally short, and the solver's version decides among them.
    fixed = 1 if name == "plan.py" else None
    assert (len(printed), printed[:fixed]) == (len(released), released[:fixed])
