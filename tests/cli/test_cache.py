"""The compilation cache repairs itself, and stays within its size."""

import os
import warnings

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from nppq_jax.cli import _cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache that is not yet enabled."""
    monkeypatch.setenv("NPPQ_CACHE_DIR", str(tmp_path))
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    before = {name: jax.config.values[name] for name in names}
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()
    yield tmp_path
    for name, value in before.items():
        jax.config.update(name, value)
    reset_cache()


@pytest.mark.parametrize(
    "damage",
    [lambda x: x[: len(x) // 2], lambda x: b"", lambda x: bytes(len(x))],
    ids=["truncated", "empty", "zeros"],
)
def test_a_damaged_entry_is_replaced(folder, monkeypatch, damage):
    def compile_anew():
        assert jax.jit(lambda x: x + 1)(np.float64(1)) == 2

    shown = []
    monkeypatch.setattr(warnings, "showwarning", lambda message, *_: shown.append(str(message)))
    _cache.enable()
    compile_anew()
    (entry,) = folder.glob("*lambda*")
    other = folder / f"jit_other-{0:064x}-cache"
    other.touch()
    for _ in range(2):  # Python would show the same warning only once
        entry.write_bytes(damaged := damage(entry.read_bytes()))
        compile_anew()
        assert entry.read_bytes() != damaged
    warnings.warn("another matter", stacklevel=1)
    assert shown == ["another matter"]
    assert other.exists()


def test_the_entries_longest_unused_make_room(folder, monkeypatch):
    monkeypatch.setattr(_cache, "_MAX_BYTES", 250, raising=False)
    entries = [folder / f"jit_f-{i:064x}-cache" for i in range(4)]
    mine = folder / "my-own-cache"
    for file, read, written in zip([mine, *entries], [0, 9, 2, 3, 4], range(5), strict=True):
        file.write_bytes(bytes(100))
        os.utime(file, (read, written))
    _cache.enable()
    assert set(folder.iterdir()) == {mine, entries[0], entries[3]}
