"""The usual names of columns, together with those that the caller gave."""

from collections.abc import Sequence
from functools import lru_cache

from ._durations import split_unit
from ._names import USUAL_NAMES, bare_key, key
from ._options import ReadOptions


class Vocabulary:
    """Every name that is looked for in one reading."""

    def __init__(self, classes: Sequence[str], options: ReadOptions) -> None:
        self.classes = classes
        self.options = options
        self.tiers = dict(USUAL_NAMES)
        for role in ("arrivals", "handle_time"):
            usual = frozenset().union(*USUAL_NAMES[role])
            for k, name in enumerate(map(key, classes)):
                joined = frozenset(j for word in usual for j in (name + word, word + name))
                self.tiers[f"{role} {k}"] = (joined,)
        self.named = {
            "time": options.start_column,
            "class": options.class_column,
            "arrivals": options.arrivals_column,
            "handle_time": options.handle_time,
            "servers": options.servers,
        }
        given = [*classes, *filter(None, self.named.values())]
        given += (options.start_column or "").split(",")
        self._known = {key(name) for name in given if name}
        self._known.update(*(tier for tiers in self.tiers.values() for tier in tiers))

    def is_known(self, text: str) -> bool:
        return not self._known.isdisjoint(spellings(text))


@lru_cache(maxsize=4096)
def spellings(text: str) -> frozenset[str]:
    """The keys under which a header may be known: whole, without a remark, without a unit."""
    return frozenset((key(text), bare_key(text), split_unit(text)[0])) - {""}
