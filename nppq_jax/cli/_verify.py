"""`nppq verify`"""

import timeit
from functools import partial
from typing import Annotated, Any

import jax
import numpy as np
import typer

from .. import diagnostics
from .._progress import stage
from ..batching import accelerated
from ..distributions._queue_lengths import joint_pmf, low_pmf, sensitivities
from . import _console
from ._devices import use_device
from ._options import Device

# The digits that each method must keep in every measure.
_REQUIRED = {"auto": 11.0, "parallel": 11.0, "quadratic": 9.5, "r_integral": 9.5}
_INTENSITIES = (0.001, 0.5, 0.9, 0.99, 0.9999)
_SHARES = (0.0, 0.5, 0.9, 0.999, 1.0)


@stage("Testing")
def verify(
    n_lim: Annotated[
        int, typer.Option(min=2, max=5000, help="The longest queue to examine.")
    ] = 1000,
    device: Device = None,
) -> None:
    """Run the paper's five accuracy tests on a device, and time it. Exit 1 if a test fails.

    \b
    Example:
      nppq verify --device gpu
    """
    chosen = use_device(device)[0]
    _console.say(f"Device: {chosen.device_kind} ({chosen.platform})")
    points = [(r, nu) for r in _INTENSITIES for nu in _SHARES]
    rows, failures = [], []
    for method, required in _REQUIRED.items():
        measures = partial(diagnostics.measures_of_performance, method=method, n_lim=n_lim)
        digits = np.array([measures(*p) for p in points])
        rows.append([method, *(f"{x:.1f}" for x in digits.min(axis=0)), f"{required:.1f}"])
        failures += [
            f"{method} keeps {digits[i, j]:.1f} digits in the {diagnostics.Measures._fields[j]} "
            f"test at (r, nu) = {points[i]}, and needs {required}"
            for i, j in np.argwhere(~(digits >= required))
        ]
    _console.table(
        f"Worst digits over {len(points)} points, with queues up to {n_lim}",
        ["Method", "Aggregation", "Xhi", "Xlo", "Neighbour", "Quadratic", "Required"],
        rows,
    )
    _time(chosen, n_lim, failures)
    for failure in failures:
        _console.error(failure)
    if failures:
        raise typer.Exit(1)
    _console.say("\nAll tests passed.", style="bold")


def _time(device: Any, n_lim: int, failures: list[str]) -> None:
    """Time an accelerator's code on `device` beside a CPU's own, which it must agree with."""
    r, nu = np.random.default_rng(0).uniform(size=(2, 4096))
    works: dict[str, partial] = {
        "4,096 marginals, with sensitivities": partial(sensitivities, low_pmf, r, nu, n_lim),
        "One joint distribution": partial(joint_pmf, 0.9, 0.5, n_lim, n_lim),
    }
    rows = []
    for name, work in works.items():
        results, times = [], []
        for place, as_accelerator in ((jax.devices("cpu")[0], False), (device, True)):
            with jax.default_device(place), accelerated(as_accelerator):
                results.append(np.abs(jax.tree.leaves(work())))
                run = partial(lambda work: jax.block_until_ready(work()), work)
                times.append(f"{1000 * min(timeit.repeat(run, number=1, repeat=3)):,.1f} ms")
        if not (abs(results[0] - results[1]) <= 1e-9 * results[0].sum(axis=0) + 1e-250).all():
            failures.append(f"an accelerator's code differs from a CPU's in: {name}")
        rows.append([name, *times])
    _console.table("Warm times", ["Work", "CPU", f"Accelerator's code, on {device.platform}"], rows)
