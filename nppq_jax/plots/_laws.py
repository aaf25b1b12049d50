"""Pictures of the laws."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from ..laws._analytic import low_asymptote
from ..laws._queue_lengths import low_pmf
from ..model._queue import PriorityQueue
from ._text import class_labels, legend


def _grid(name: str, values: ArrayLike) -> np.ndarray:
    if np.ndim(values) != 2:
        raise ValueError(f"{name} must have shape [n, m], got {np.shape(values)}")
    return np.asarray(values)


def _map(axes: Axes, values: np.ndarray, norm: Normalize, colours: str, label: str) -> AxesImage:
    image = axes.imshow(values.T, colours, norm, aspect="auto", origin="lower")
    axes.set(xlabel="low-priority queue $n$", ylabel="high-priority queue $m$")
    axes.figure.colorbar(image, ax=axes, label=label)
    return image


def joint_map(axes: Axes, joint: ArrayLike, *, decades: float = 20) -> AxesImage:
    """One result of `joint_pmf`, on a log scale that reaches `decades` below its peak."""
    law = _grid("joint", joint)
    peak = np.nanmax(law)
    floor = peak * 10.0**-decades
    return _map(axes, np.maximum(law, floor), LogNorm(floor, peak), "viridis", "$f(n, m)$")


def sensitivity_map(axes: Axes, derivative: ArrayLike, *, label: str = "derivative") -> AxesImage:
    """A joint law's `d_r` or `d_nu` from `sensitivities`: red where it is positive."""
    return _map(axes, _grid("derivative", derivative), CenteredNorm(), "RdBu_r", label)


def marginals(
    axes: Axes, r: ArrayLike, nu: ArrayLike, n_max: int, *, method: str = "auto"
) -> list[Line2D]:
    """The low class's law at each point `(r, nu)`, with its asymptote dashed."""
    laws = np.asarray(low_pmf(r, nu, n_max, method=method)).reshape(-1, n_max + 1)
    asymptotes = np.asarray(low_asymptote(r, nu, n_max)).reshape(laws.shape)
    points, lines = np.broadcast(np.asarray(r), np.asarray(nu)), []
    for (intensity, share), law, asymptote in zip(points, laws, asymptotes, strict=True):
        label = rf"$r={intensity:g}$, $\nu={share:g}$"
        lines += axes.semilogy(law, linewidth=2.5, alpha=0.55, label=label)
        # An asymptote can start far above 1, and must not set the scale.
        axes.plot(asymptote, "--", color=lines[-1].get_color(), linewidth=1.2, scaley=False)
    shown = laws[laws > 0]
    axes.set_ylim(shown.min() / 2, min(10 * shown.max(), 1.5))
    axes.set(xlabel="low-priority queue $n$", ylabel=r"$f_\mathrm{lo}(n)$")
    dashed = Line2D([], [], color="black", linestyle="--", linewidth=1.2, label="asymptote")
    axes.legend(handles=[*lines, dashed])
    return lines


def waiting_times(
    axes: Axes, queue: PriorityQueue, t_max: float, *, classes: Sequence[str] | None = None
) -> list[Line2D]:
    """For one queue, the share of each class that waits no longer than `t`, up to `t_max`."""
    if queue.batch_shape != ():
        raise ValueError(f"queue must be a single queue, got batch shape {queue.batch_shape}")
    t = np.linspace(0, t_max, 201)
    lines = axes.plot(t, np.asarray(queue.wait_cdf(t)))
    axes.set(xlabel="wait $t$", ylabel="share served within $t$", xlim=(0, t_max))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, lines, class_labels(classes, len(lines)))
    return lines
