"""JAX's persistent compilation cache, in a folder that only this user can write to."""

import os
from pathlib import Path

import jax
import platformdirs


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


def enable() -> None:
    """Without a usable folder the commands still work, and compile each time."""
    if jax.config.values["jax_compilation_cache_dir"] or (folder := _private_folder()) is None:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
