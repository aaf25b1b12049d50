"""Where a command computes: the `--device` option, CPU cores, and clusters."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

import jax
import typer

from ._options import text_option

Device = Annotated[
    str | None, text_option("cpu|gpu", "Where to compute. By default, JAX's choice.")
]

# Processes never talk, but all wait at the exit, and a resumed one may have nothing left to do.
_WAIT_FOR_OTHERS = 30 * 86_400
_LOOPBACK = ("localhost:", "127.", "[::1]:")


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
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with suppress(RuntimeError):  # JAX has already started, in a program that called `main`
            jax.config.update("jax_num_cpu_devices", cores or 1)


@dataclass(frozen=True)
class Cluster:
    cluster: Annotated[
        str | None, text_option("slurm|ompi", "Share the work among this launcher's processes.")
    ] = None
    coordinator: Annotated[
        str | None, text_option("HOST:PORT", "Without a launcher: where process 0 listens.")
    ] = None
    processes: Annotated[
        int | None, typer.Option(min=1, help="Without a launcher: how many share the work.")
    ] = None
    process_id: Annotated[
        int | None, typer.Option(min=0, help="Without a launcher: which this is, from 0.")
    ] = None

    def join(self) -> None:
        given = self.coordinator, self.processes, self.process_id
        if self.cluster is None and given == (None, None, None):
            return
        if self.cluster not in (None, "slurm", "ompi"):
            raise ValueError(f"--cluster must be slurm or ompi, got {self.cluster!r}")
        if self.cluster is None and None in given:
            raise ValueError("--coordinator, --processes and --process-id go together")
        address = self.coordinator or ""
        if address and not address.rpartition(":")[2].isdigit():
            raise ValueError(f"--coordinator takes HOST:PORT, got {address!r}")
        jax.config.update("jax_cpu_collectives_implementation", None)  # it would open a port
        try:
            jax.distributed.initialize(
                *given,
                cluster_detection_method=self.cluster or "deactivate",
                # JAX's default is to listen on every interface.
                coordinator_bind_address=address if address.startswith(_LOOPBACK) else None,
                shutdown_timeout_seconds=_WAIT_FOR_OTHERS,
            )
        except KeyError as name:
            raise ValueError(
                f"--cluster {self.cluster}: {name} is not set, so this is not one of its jobs"
            ) from None
        except (RuntimeError, ValueError) as error:
            launcher = f"a job of {self.cluster}" if self.cluster else address
            raise ValueError(f"cannot join {launcher}: {error}") from None
