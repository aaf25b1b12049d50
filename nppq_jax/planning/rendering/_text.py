"""The parts of a summary, which a terminal, a notebook and a report each lay out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...staffing._targets import Target, cap, stated, unit_of
from .. import _phrasing as phrase


class Section(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]


class Summary(NamedTuple):
    headline: str
    sections: Sequence[Section]
    facts: Sequence[str]
    warnings: Sequence[str]
    lead: Sequence[Section] = ()  # those that come before the facts and the charts


def shown(target: Target, value: float, error: float = np.nan) -> str:
    """A figure in a target's own terms."""
    spell = phrase.duration if unit_of(target) == "time" else phrase.percent
    return spell(value) + ("" if np.isnan(error) else f" ± {spell(error).removesuffix('%')}")


def gap(target: Target, value: float, error: float) -> str:
    """How far a figure lies from its target."""
    text = shown(target, abs(stated(target, value) - cap(target)), error).replace("%", "")
    return text if unit_of(target) == "time" else f"{text} points"
