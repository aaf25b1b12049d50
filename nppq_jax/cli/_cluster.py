"""Which share of a sweep is this process's, from a launcher or from options.

Processes exchange no arrays, so they do without `jax.distributed`, which catches SIGTERM and
aborts when it loses a peer.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import jax

from ._rendezvous import together

# A launcher's variables end with the index, the count, and the index on this host. Slurm sets
# those for a batch script too, but only `srun`, which starts every task, sets the list of nodes.
_LAUNCHERS = {
    "slurm": "SLURM_JOB_ID SLURM_STEP_NODELIST SLURM_PROCID SLURM_NTASKS SLURM_LOCALID",
    "ompi": "OMPI_COMM_WORLD_RANK OMPI_COMM_WORLD_SIZE OMPI_COMM_WORLD_LOCAL_RANK",
}


@contextmanager
def joined(
    cluster: str | None, address: str | None, processes: int | None, process_id: int | None
) -> Iterator[tuple[int, int] | None]:
    """This process's index and the count, if it is one of several. Enter before JAX starts."""
    given = address, processes, process_id
    if cluster is None and given == (None, None, None):
        yield None
        return
    if cluster is None and None in given:
        raise ValueError("--coordinator, --processes and --process-id go together")
    index, count, gpu = (0, 1, "") if cluster is None else _launched(cluster)
    index = index if process_id is None else process_id
    count = processes or count
    if index >= count:
        raise ValueError(f"there is no process {index}: their ids run from 0 to {count - 1}")
    if gpus := os.environ.get("JAX_LOCAL_DEVICE_IDS") or gpu:
        jax.config.update("jax_cuda_visible_devices", gpus)
        jax.config.update("jax_rocm_visible_devices", gpus)
    with nullcontext() if address is None else together(address, index, count):
        yield index, count


def _launched(launcher: str) -> tuple[int, int, str]:
    if launcher not in _LAUNCHERS:
        raise ValueError(f"--cluster must be slurm or ompi, got {launcher!r}")
    try:
        *_, index, count, gpu = (os.environ[name] for name in _LAUNCHERS[launcher].split())
    except KeyError as name:
        raise ValueError(
            f"--cluster {launcher}: {name} is not set, so its launcher did not start this process"
        ) from None
    return int(index), int(count), gpu
