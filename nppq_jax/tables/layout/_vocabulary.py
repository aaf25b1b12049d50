"""What a header means, by the names in `vocabulary.toml` and those that the caller gave."""

import re
import tomllib
from collections.abc import Sequence
from functools import lru_cache
from importlib.resources import files
from typing import Literal, NamedTuple

from .._options import ReadOptions, as_text, roles_given
from ..spelling._durations import split_rate, split_unit
from ..spelling._names import bare_key, header_words, key


def _keys(*lists: str) -> frozenset[str]:
    return frozenset(key(name) for names in lists for name in names.split(","))


_DATA = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
TOTAL_LABEL = rf"(?i)\b(?:{_DATA['words']['sum_label'].replace(', ', '|')})\b"
WORDS, SHIFT_COLUMNS, FIELDS, _DURATIONS, _ABBREVIATIONS = (
    {name: _keys(names) for name, names in _DATA.pop(part).items()}
    for part in ("words", "shifts", "fields", "durations", "abbreviations")
)
TIERS = {role: [_keys(*tier.values()) for tier in tiers] for role, tiers in _DATA.items()}
HOURS = TIERS["time"][-1] | {"heure", "hora"}
_KNOWN = frozenset().union(*(tier for tiers in TIERS.values() for tier in tiers))


class Duration(NamedTuple):
    what: str
    statistic: Literal["mean", "plain", "total", "bare"]  # best first: a bare `Hold` may be a count


@lru_cache(maxsize=4096)
def duration_in(header: str) -> Duration | None:
    """The length of time that a header names, such as the mean talk time."""
    header = re.sub(r"(?i)(?<=[a-z])time\b", " time", header)  # acdtime
    remarked = header_words(split_unit(header)[0])
    plain = header_words(split_unit(re.sub(r"[(\[].*?[)\]]", "", header))[0])
    for words in (remarked, plain) if "%" not in header else ():
        has = {kind: not WORDS[kind].isdisjoint(remarked) for kind in ("mean", "total", "time")}
        words = [w for w in words if w not in WORDS["mean"] | WORDS["total"] | WORDS["filler"]]
        stem = "".join(w for w in words if w not in WORDS["time"]) or "".join(words)
        for what, names in _DURATIONS.items():
            is_short = not {stem, key(header)}.isdisjoint(_ABBREVIATIONS.get(what, ()))
            if is_short or (stem in names and has["mean"]):
                return Duration(what, "mean")
            is_total = has["total"] or key(split_unit(header)[0]) in FIELDS["totals"]
            if stem in names and is_total and (has["time"] or what in _MEASURED):
                return Duration(what, "total")
            if stem in names and (has["time"] or split_unit(header)[1] or stem.endswith("zeit")):
                return Duration(what, "plain")
            if stem in names and (what in _MEASURED or stem in ("wait", "espera", "attente")):
                return Duration(what, "bare")
    return None


_MEASURED = "handle", "talk", "hold", "wrap"


def marks_the_end(header: str) -> bool:
    """As `Hour ending` does."""
    return not WORDS["ending"].isdisjoint(header_words(header))


@lru_cache(maxsize=4096)
def spellings(text: str) -> frozenset[str]:
    """The keys under which a header may be known: whole, or without a remark, unit or rate."""
    counted = [w for w in header_words(split_rate(text)[0]) if w not in WORDS["count"]]
    forms = key(text), bare_key(text), key(split_unit(text)[0]), key(split_rate(text)[0])
    timed = [w for w in header_words(text) if w not in WORDS["ending"]]
    looser = {"".join(counted)} & _COUNTS | {"".join(timed)} & _SLOTS
    return frozenset(forms) - {""} | looser


_COUNTS = frozenset().union(*TIERS["arrivals"], TIERS["answered"][0], *TIERS["abandoned"])
COUNTING = WORDS["count"].union(*TIERS["arrivals"])
_SLOTS = frozenset().union(*TIERS["time"][-2:]) - {"interval", "period", "intervalle"}


def without_class(header: str, name: str) -> str | None:
    """What else a header says, if it holds a class's name: `Urgent AHT` gives `aht`."""
    words, full = header_words(header), header_words(name)
    for own in (full, [x for x in full if x not in COUNTING]):  # `Calls (Sales)` is `Sales`
        for i in range(len(words) - len(own) + 1 if own else 0):
            if words[i : i + len(own)] == own:
                return " ".join(words[:i] + words[i + len(own) :])
    whole, part = key(header), key(name)
    return whole.removeprefix(part) if whole.startswith(part) else None


class Vocabulary:
    """Every name that is looked for in one reading. With no classes, they are guessed."""

    def __init__(self, classes: Sequence[str], options: ReadOptions) -> None:
        self.classes = classes
        self.options = options
        self.named = {
            "time": options.start_column,
            "class": options.class_column,
            "arrivals": options.arrivals_column,
            "handle_time": as_text(options.handle_time),
            "servers": as_text(options.servers),
        }
        given = [*classes, *filter(None, self.named.values())]
        given += [header for _, header in roles_given(options.role)]
        given += (options.start_column or "").split(",")
        self._known = _KNOWN | {key(name) for name in given if name}

    def is_known(self, text: str) -> bool:
        is_figure = text[:1].isdigit() and text.isascii()
        if len(text) > 200 or (is_figure and key(text) not in self._known):
            return False
        if not self._known.isdisjoint(spellings(text)) or duration_in(text):
            return True
        rests = filter(None, (without_class(text, name) for name in self.classes))
        return any(spellings(rest) & _COUNTS or duration_in(rest) for rest in rests)
