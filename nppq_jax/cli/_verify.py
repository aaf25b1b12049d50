"""`nppq verify`"""

from typing import Annotated

import numpy as np
import typer

from .. import diagnostics
from . import _console
from ._devices import Device, use_device

# The digits that each method must keep in every measure.
_REQUIRED = {"auto": 11.0, "parallel": 11.0, "quadratic": 9.5, "r_integral": 9.5}
_INTENSITIES = (0.001, 0.5, 0.9, 0.99, 0.9999)
_SHARES = (0.0, 0.5, 0.9, 0.999, 1.0)


def verify(
    n_lim: Annotated[
        int, typer.Option(min=2, max=5000, help="The longest queue to examine.")
    ] = 1000,
    device: Device = None,
) -> None:
    """Run the paper's five accuracy tests on this machine. Exit 1 if any fails.

    \b
    Example:
      nppq verify --device gpu
    """
    chosen = use_device(device)[0]
    _console.say(f"Device: {chosen.device_kind} ({chosen.platform})")
    points = [(r, nu) for r in _INTENSITIES for nu in _SHARES]
    rows, failures = [], []
    for method, required in _REQUIRED.items():
        digits = np.array(
            [diagnostics.measures_of_performance(*p, method=method, n_lim=n_lim) for p in points]
        )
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
    for failure in failures:
        _console.error(failure)
    if failures:
        raise typer.Exit(1)
    _console.say("\nAll tests passed.", style="bold")
