"""JAX's persistent compilation cache, in a folder that only this user can write to."""

import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs

_MAX_BYTES = 2**28
_ENTRY = re.compile(r"(?P<program>.+)-[0-9a-f]{64}-cache")
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(?P<program>.+?)'")


def _private_folder() -> Path | None:
    folder = Path(os.environ.get("NPPQ_CACHE_DIR") or platformdirs.user_cache_dir("nppq-jax"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # The cache holds machine code: whoever can write to it can run code as this user.
    if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _entries(folder: Path, program: str | None = None) -> list[Path]:
    """JAX's files, or those of one program. The user may keep others in the same folder."""
    matches = filter(None, map(_ENTRY.fullmatch, os.listdir(folder)))
    return [folder / match[0] for match in matches if program in (None, match["program"])]


def _prune(folder: Path) -> None:
    """Keep the entries last used. JAX's own limit would take a lock for every read and write."""
    with suppress(OSError):  # another process is pruning
        entries = {entry: entry.stat() for entry in _entries(folder)}
        excess = sum(status.st_size for status in entries.values()) - _MAX_BYTES
        for entry in sorted(entries, key=lambda x: max(entries[x].st_atime, entries[x].st_mtime)):
            if excess <= 0:
                return
            entry.unlink(missing_ok=True)
            excess -= entries[entry].st_size


def _repair_on_warning(folder: Path) -> None:
    """JAX warns of a damaged entry and compiles again, but saves only if the file has gone."""
    show = warnings.showwarning

    def repair_or_show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if unreadable := _UNREADABLE.match(str(message)):
            with suppress(OSError):
                for entry in _entries(folder, unreadable["program"]):  # it does not say which
                    entry.unlink(missing_ok=True)
        else:
            show(message, *args, **kwargs)

    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = repair_or_show


def enable() -> None:
    """Without a usable folder the commands still work, and compile each time."""
    if jax.config.values["jax_compilation_cache_dir"] or (folder := _private_folder()) is None:
        return
    # Older versions mistake a tuning option for a feature that the CPU lacks, and log it.
    if jax.__version_info__ < (0, 10, 2) and jax.config.values["jax_logging_level"] == "NOTSET":
        jax.config.update("jax_logging_level", "CRITICAL")
    _prune(folder)
    _repair_on_warning(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
