"""The library's sweep. Cheap functions stand in where the store is what is tested."""

import errno
import json
import os
import shutil
from dataclasses import make_dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import nppq_jax as nppq
from nppq_jax.sweep import sweep
from nppq_jax.sweep._task import Task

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


@pytest.mark.parametrize(
    "damage",
    [lambda x: bytes(len(x)), lambda x: x[:-12] + bytes(8) + x[-4:]],
    ids=["all zeros", "one entry"],
)
def test_a_damaged_chunk_of_the_right_size_is_redone(run, store, damage):
    run = partial(run, function=lambda a, b: {"first": a + b, "second": powers(a, b)})
    run()
    whole, file = files(store), store / "second/c/3/1/0"
    file.write_bytes(damage(file.read_bytes()))
    assert run().computed == 1
    assert files(store) == whole


@pytest.mark.parametrize("name", ["zarr.json", "b/c/0", "powers_axis_0/c/0"])
def test_a_damaged_description_is_named(run, store, name):
    run(memory=2**20)
    (store / name).write_bytes(bytes((store / name).stat().st_size))
    with pytest.raises(ValueError, match="description is damaged"):
        run(memory=2**20)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_all_is_on_the_disk_before_it_takes_its_name(run, store, monkeypatch):
    synced, early, rename = set(), [], Path.replace

    def identity(status):  # an inode is used again once its file is replaced
        return status.st_ino, status.st_mtime_ns

    def replace(draft, target):
        early.extend(x for x in (draft, *draft.rglob("*")) if identity(x.stat()) not in synced)
        return rename(draft, target)

    monkeypatch.setattr(os, "fsync", lambda file: synced.add(identity(os.fstat(file))))
    monkeypatch.setattr(Path, "replace", replace)
    run()
    assert early == []
    assert {identity(x.stat()) for x in (store.parent, *store.parent.rglob("*"))} <= synced


def test_processes_share_the_chunks(run, store):
    first = run(process=(1, 2))
    assert np.isnan(xarray.open_zarr(store).powers[0, 0]).all()
    second = run(process=(0, 2))
    assert (first.computed, second.computed) == (first.chunks, second.chunks)
    np.testing.assert_allclose(xarray.open_zarr(store).powers, expected(), rtol=1e-15)


def test_other_rounding_is_the_same_function(run):
    run = partial(run, memory=2**20)
    run(function=lambda a, b: {"x": a + b, "zero": 0 * a})
    assert run(function=lambda a, b: {"x": (a + b) * (1 + 1e-11), "zero": 1e-16 * a}).computed == 0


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


def test_a_digest_outlives_changes_to_our_own_classes():
    def digest(value):
        return Task(powers, {"x": value}).arguments

    def kind(module, *names):
        made = make_dataclass("Queue", names)
        made.__module__ = module
        return made

    old, new = kind("nppq_jax.a", "rate"), kind("nppq_jax.b", "rate", "patience")
    cached = new(1.0, None)
    cached._load = 0.5
    assert digest(old(1.0)) == digest(new(1.0, None)) == digest(cached) != digest(new(1.0, 2.0))
    assert digest(old) == digest(new)
    assert digest(type("Mine", (old,), {})(1.0)) == digest(type("Mine", (new,), {})(1.0, None))
    # As dfff29a recorded it: None still counts in a class of the user's.
    assert digest(kind("mine", "rate", "patience")(1.0, None)) == {"x": "sha256:1e4c468095e7860f"}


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

    rename = Path.replace

    def fill_up(draft, target):
        if target == store / "powers/c/1/0/0":
            raise OSError(errno.ENOSPC, "No space left on device")
        return rename(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", fill_up)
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
        ({"process": (2, 2)}, "count must be an integer of at least 3"),
        ({"process": 1}, "process must be a pair"),
    ],
)
def test_bad_input_leaves_nothing_behind(run, store, change, message):
    with pytest.raises(ValueError, match=message):
        run(**change)
    assert not list(store.parent.iterdir())
