"""Where a command computes: the `--device` option, and CPU cores."""

import os
from contextlib import suppress
from typing import Annotated, Any

import jax

from ..batching import thread_count
from ._options import text_option

Device = Annotated[
    str | None, text_option("cpu|gpu", "Where to compute. By default, JAX's choice.")
]


def use_device(kind: str | None) -> list[Any]:
    """This process's devices of that kind. The first becomes the default."""
    if kind not in (None, "cpu", "gpu", "cuda"):
        raise ValueError(f"--device must be cpu or gpu, got {kind!r}")
    try:
        devices = jax.local_devices(backend=kind)
    except RuntimeError:
        raise ValueError(
            f"--device {kind}: JAX finds no such device here. An NVIDIA GPU needs its driver and "
            """the cuda extra: in the project's folder, run pip install ".[cuda]\""""
        ) from None
    if kind is not None:
        jax.config.update("jax_default_device", devices[0])
    return devices


def use_cores() -> None:
    """Make each CPU core a device, unless the user has chosen a number."""
    chosen = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not chosen and jax.config.values["jax_num_cpu_devices"] < 0:
        with suppress(RuntimeError):  # JAX has already started, in a program that called `main`
            jax.config.update("jax_num_cpu_devices", thread_count())
