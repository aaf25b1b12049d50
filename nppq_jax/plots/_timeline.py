"""Pictures of a table's intervals over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .._checks import Numbers
from ._text import class_labels, legend, plain

_DATES = ["%Y", "%b", "%a\n%d", "%H:%M", "%H:%M", "%S.%f"]  # for ticks from years to seconds


def _steps(axes: Axes, starts: Numbers, interval: float) -> np.ndarray:
    """Three places for each interval: its start, its end, and its end again for a break."""
    x: Any = np.asarray(starts)
    length: Any = interval
    if x.dtype.kind in "MO":
        x, length = x.astype("datetime64[ms]"), np.timedelta64(round(1000 * interval), "ms")
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, formats=_DATES))
    axes.set_xlim(x.min(), x.max() + length)
    return np.stack([x, x + length, x + length], axis=1)


def _heights(name: str, steps: np.ndarray, values: Numbers) -> np.ndarray:
    """`[3 * interval, column]`, with NaN before each gap."""
    columns = np.asarray(values, float)
    if columns.ndim not in (1, 2) or len(columns) != len(steps):
        raise ValueError(f"{name} needs a row for each of {len(steps)} starts, got {columns.shape}")
    heights = np.repeat(columns.reshape(len(steps), 1, -1), 3, axis=1)
    heights[:-1, 2][steps[1:, 0] - steps[:-1, 1] > (steps[0, 1] - steps[0, 0]) / 2] = np.nan
    return heights.reshape(steps.size, -1)


def demand_and_servers(
    axes: Axes,
    starts: Numbers,
    interval: float,
    loads: Numbers,
    servers: Numbers,
    *,
    classes: Sequence[str] | None = None,
) -> Line2D:
    """Each class's load over time, stacked, under the servers.

    Args:
        axes: The Matplotlib axes to draw on.
        starts: `[interval]`, numbers or datetimes.
        interval: The length of each, in the unit of `starts`, or in seconds for datetimes.
        loads: `[interval, K]`, in erlangs.
        servers: One level, or one for each interval.
        classes: A name for each class, for the legend.

    Returns:
        The line of the servers.

    Raises:
        ValueError: If `loads`, `servers` or `classes` has the wrong length.

    Examples:
        >>> axes = Figure().add_subplot()
        >>> line = plots.demand_and_servers(axes, [8, 9], 1, [[2, 5], [3, 7]], [9, 13])
        >>> print(line.get_ydata().max())
        13.0
    """
    steps = _steps(axes, starts, interval)
    stack = _heights("loads", steps, loads).T
    areas = axes.stackplot(steps.ravel(), stack, alpha=0.75, linewidth=0)
    level = _heights("servers", steps, np.broadcast_to(servers, np.shape(servers) or len(steps)))
    (line,) = axes.plot(steps.ravel(), level, color="black", linewidth=1.2)
    axes.set(ylabel="servers' worth of work", ylim=(0, None))
    legend(axes, [*areas, line], [*class_labels(classes, len(stack)), "servers"])
    return line


def service_levels(
    axes: Axes,
    starts: Numbers,
    interval: float,
    levels: Numbers,
    *,
    classes: Sequence[str] | None = None,
    targets: Numbers | None = None,
) -> list[Line2D]:
    """Each class's service level over time, with its target dashed.

    Args:
        axes: The Matplotlib axes to draw on.
        starts: `[interval]`, numbers or datetimes.
        interval: The length of each, in the unit of `starts`, or in seconds for datetimes.
        levels: `[interval, K]`, shares. NaN is left blank.
        classes: A name for each class, for the legend.
        targets: One share, or one for each class, with NaN for none.

    Returns:
        A line for each class.

    Raises:
        ValueError: If `levels`, `classes` or `targets` has the wrong length.

    Examples:
        >>> axes = Figure().add_subplot()
        >>> len(plots.service_levels(axes, [8, 9], 1, [[0.9, 0.7], [0.95, 0.8]], targets=0.8))
        2
    """
    steps = _steps(axes, starts, interval)
    lines = axes.plot(steps.ravel(), _heights("levels", steps, levels), linewidth=1.3)
    handles, labels = list(lines), class_labels(classes, len(lines))
    shares = np.broadcast_to(np.nan if targets is None else targets, len(lines))
    for line, share in zip(lines, shares, strict=True):
        if not np.isnan(share):
            axes.axhline(share, color=line.get_color(), linestyle="--", linewidth=1)
    if not np.isnan(shares).all():
        handles.append(Line2D([], [], color="grey", linestyle="--", linewidth=1))
        labels.append("target")
    axes.set_ylabel("answered in time")
    axes.set_ylim(max(axes.get_ylim()[0], -0.01), 1.005)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, handles, labels)
    return lines


def amounts(
    axes: Axes, starts: Numbers, interval: float, values: Numbers, labels: Sequence[str], unit: str
) -> None:
    steps = _steps(axes, starts, interval)
    legend(axes, axes.plot(steps.ravel(), _heights("values", steps, values), linewidth=1.2), labels)
    axes.set(ylabel=unit, ylim=(0, None))


def stacked(
    axes: Axes, starts: Numbers, interval: float, values: Numbers, labels: Sequence[str], unit: str
) -> None:
    steps = _steps(axes, starts, interval)
    colours = colormaps["Set3"].colors[2:]  # type: ignore[attr-defined]
    areas = axes.stackplot(steps.ravel(), _heights("values", steps, values).T, colors=colours)
    axes.set(ylabel=unit, ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend(axes, areas, labels)


def heat_map(
    levels: np.ndarray, days: Sequence[str], label: str, target: float, axes: Axes
) -> None:
    """Service levels by `[day, hour]`, in colours that turn at the target."""
    middle = float(np.clip(np.nan_to_num(target, nan=0.8), 0.01, 0.99))
    norm = TwoSlopeNorm(middle, max(middle - 0.3, 0.0), 1.0)
    mesh = axes.pcolormesh(levels, cmap="RdBu", norm=norm, edgecolors="white", linewidth=0.3)
    bar = axes.figure.colorbar(mesh, ax=axes, format=PercentFormatter(1, 0), extend="min")
    bar.set_ticks([norm.vmin or 0.0, middle, 1.0])
    shown = range(0, len(days), 1 if len(days) <= 14 else 7)
    axes.set_yticks(np.add(shown, 0.5), [days[i] for i in shown])
    axes.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    axes.set_title(plain(label), loc="left", parse_math=False)
    axes.invert_yaxis()
