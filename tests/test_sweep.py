"""The library's sweep. Cheap functions stand in where the store is what is tested."""

import errno
import json
import shutil
from functools import partial
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
import xarray
import zarr

import nppq_jax as nppq
from nppq_jax.sweep import sweep

GRID = {"a": np.arange(7.0), "b": np.arange(23.0)}


def powers(a, b, k_max=2):
    return (a + b / 100) ** jnp.arange(k_max + 1.0)


def expected():
    return np.add.outer(GRID["a"], GRID["b"] / 100)[..., None] ** np.arange(3)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def run(store):
    return partial(sweep, function=powers, grid=GRID, store=store, memory=2**14, progress=False)


def files(store):
    return {x: x.read_bytes() for x in store.rglob("*") if x.is_file()}


@pytest.mark.parametrize("memory", [2**14, 2**17, 2**29])
def test_any_chunking_gives_the_same_numbers(run, store, memory):
    run(memory=memory, fixed={"k_max": 2})
    data = xarray.open_zarr(store)
    assert data.powers.dims == ("a", "b", "k")
    np.testing.assert_array_equal(data.b, GRID["b"])
    np.testing.assert_allclose(data.powers, expected(), rtol=1e-15)


def test_integers_named_results_and_dims(store):
    def staffing(calls, share):
        target = nppq.ServiceLevel(0, share, 20.0)
        servers = nppq.min_servers([calls / 1800], 1 / 180, [target])
        return {"servers": servers, "pair": [jnp.stack([calls, share])]}

    sweep(staffing, {"calls": [0, 100, 170], "share": 0.8}, store, dims="which")
    data = xarray.open_zarr(store)
    assert data.servers.values.tolist() == [[0], [14], [21]]
    assert data.pair_0.dims == ("calls", "share", "which")


def test_only_missing_or_torn_chunks_are_redone(run, store):
    total = run().chunks
    whole = files(store)
    (store / "powers/c/0/0/0").rename(store / "powers/c/0/0/0.abc.partial")
    assert np.isnan(xarray.open_zarr(store).powers[0, 0]).all()
    (store / "powers/c/3/1/0").write_bytes(b"torn")
    again = run(memory=2**20)
    assert (again.chunks, again.computed) == (total, 2)
    assert files(store) == whole


def test_a_chunk_of_nan_counts_as_finished(run):
    assert run(function=lambda a, b: a * jnp.nan).computed > 0
    assert run(function=lambda a, b: a * jnp.nan).computed == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": GRID | {"b": GRID["b"] + 1e-9}}, "other values of b"),
        ({"grid": dict(reversed(GRID.items()))}, "its grid"),
        ({"function": lambda a, b: {"powers": powers(b, a)}}, "other results"),
        ({"function": lambda a, b: {"powers": -powers(a, b)}}, "other results"),
        ({"function": lambda a, b: a}, "its variables"),
        ({"fixed": {"k_max": 3}}, "k_max"),
    ],
)
def test_other_settings_are_refused(run, store, change, message):
    run()
    before = files(store)
    with pytest.raises(ValueError, match=message):
        run(**change)
    assert files(store) == before


@pytest.mark.parametrize(
    "other",
    [[nppq.MeanWait(1, 2.0)], [nppq.MeanWait(0, 2.001)], [nppq.MeanWait(0, np.array([2.0, 2.0]))]],
)
def test_any_fixed_argument_is_a_setting(run, other):
    run = partial(run, function=lambda a, b, targets: a)
    run(fixed={"targets": [nppq.MeanWait(0, 2.0)]})
    assert run(fixed={"targets": (nppq.MeanWait(0, 2.0),)}).computed == 0
    with pytest.raises(ValueError, match="its arguments"):
        run(fixed={"targets": other})


def test_a_length_names_the_last_axis(run, store):
    run(function=lambda a, b, n_max: jnp.full((2, n_max + 1), a), fixed={"n_max": 1})
    assert xarray.open_zarr(store).value.dims == ("a", "b", "value_axis_0", "n")


def test_what_is_not_a_sweep_is_left_alone(run, store):
    store.mkdir()
    (store / "notes.txt").write_text("mine")
    for target in (store, store / "notes.txt"):
        with pytest.raises(ValueError, match="not a sweep"):
            run(store=target)
    assert list(files(store).values()) == [b"mine"]


def test_format_version_1(run, store):
    """Stores of this layout must open in every later release."""
    run()
    attributes = json.loads((store / "zarr.json").read_text())["attributes"]
    assert attributes["format_version"] == 1
    assert json.loads(attributes["settings"]) == {
        "grid": ["a", "b"],
        "arguments": {},
        "variables": {"powers": {"dims": ["powers_axis_0"], "shape": [3], "dtype": "float64"}},
    }
    first = np.frombuffer((store / "powers/c/0/0/0").read_bytes()[:-4], "<f8")
    np.testing.assert_allclose(first, expected().ravel()[: len(first)])


def test_a_full_disk(run, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10))
        with pytest.raises(OSError, match="disk is too full"):
            run()
    assert not list(store.parent.iterdir())

    write = zarr.storage.LocalStore.set

    async def fill_up(self, key, value):
        if key == "powers/c/1/0/0":
            raise OSError(errno.ENOSPC, "No space left on device")
        await write(self, key, value)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.storage.LocalStore, "set", fill_up)
        with pytest.raises(OSError, match="the disk is full"):
            run()
    rest = run()
    assert 0 < rest.computed < rest.chunks
    np.testing.assert_allclose(xarray.open_zarr(store).powers, expected(), rtol=1e-15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": nppq.erlang_c, "grid": {"servers": [2], "load": [1, -1]}}, "load must be"),
        ({"grid": GRID | {"a": []}}, "a must be a list"),
        ({"grid": GRID | {"a": [np.nan]}}, "a must be finite"),
        ({"fixed": {"k_max": 10**6}}, "one point of the grid needs"),
        ({"dims": ["a"]}, "a would name two things"),
    ],
)
def test_bad_input_leaves_nothing_behind(run, store, change, message):
    with pytest.raises(ValueError, match=message):
        run(**change)
    assert not list(store.parent.iterdir())
