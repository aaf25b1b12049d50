"""Labels that come from a user."""

from collections.abc import Sequence

from matplotlib.axes import Axes

_COLUMN_INCHES = 1.5


def class_labels(classes: Sequence[str] | None, count: int) -> list[str]:
    if classes is not None and len(classes) != count:
        raise ValueError(f"classes must have {count} names, got {len(classes)}")
    return [f"class {k}" for k in range(count)] if classes is None else list(classes)


def plain(label: str) -> str:
    return "".join(filter(str.isprintable, label))[:40]


def legend(axes: Axes, handles: Sequence, labels: Sequence[str]) -> None:
    """A legend above the axes, in which `$` starts no formula and `_` hides nothing."""
    inches = axes.bbox.width / axes.figure.dpi
    box = axes.legend(
        handles,
        ["-"] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, int(inches / _COLUMN_INCHES)),
        borderaxespad=0.2,
        frameon=False,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=plain(label), parse_math=False)
