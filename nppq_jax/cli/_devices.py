"""The `--device` option."""

from typing import Annotated, Any

import jax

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
    jax.config.update("jax_default_device", devices[0])
    return devices
