"""Targets as they are typed, as in `urgent:90%@10s`."""

from collections.abc import Sequence
from typing import TypeAlias

from ...staffing._targets import Target, Unit, check_table_targets, examples, parsed, spelled
from ._values import duration, several, share, split_class

Targets: TypeAlias = str | Target | Sequence[str | Target]

FORMS = ", ".join(f"CLASS:{example}" for example in examples())


def _read(unit: Unit, text: str) -> float:
    if unit != "count":
        return (duration if unit == "time" else share)(f"its {unit}", text)
    if not text.strip().isdecimal():
        raise ValueError(f"its count must be a whole number, got {text!r}")
    return int(text)


def _typed(unit: Unit, x: float) -> str:
    return {"share": f"{100 * x:g}%", "time": f"{x:g}s", "count": f"{x:g}"}[unit]


def _target(text: str, classes: Sequence[str]) -> Target:
    k, rest = split_class(text, classes)
    try:
        target = None if k is None else parsed(k, rest, _read)
    except ValueError as error:
        raise ValueError(f"--target {text!r}: {error}") from None
    if target is None:
        raise ValueError(
            f"--target {text!r} must look like one of {FORMS}, "
            f"with one of the classes {', '.join(classes)}"
        )
    return target


def read_targets(targets: Targets, classes: Sequence[str]) -> tuple[tuple[Target, ...], list[str]]:
    """The targets, and each as it is typed."""
    given = several(targets)
    found = [_target(x, classes) if isinstance(x, str) else x for x in given]
    checked = check_table_targets(found, len(classes))
    return checked, [
        x if isinstance(x, str) else f"{classes[x.priority]}:{spelled(x, _typed, in_words=False)}"
        for x in given
    ]
