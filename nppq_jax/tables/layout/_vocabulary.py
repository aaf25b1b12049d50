"""The usual names of columns, together with those that the caller gave."""

from collections.abc import Sequence
from functools import lru_cache

from .._options import ReadOptions, as_text
from ..spelling._durations import split_unit
from ..spelling._names import bare_key, key


def _keys(names: str) -> frozenset[str]:
    return frozenset(key(name) for name in names.split(","))


# Names of the moment at which one call arrived: they mark a log.
CALL_TIMES = _keys(
    "received, received at, received time, received dttm, time received, arrival, arrival time,"
    "arrived, arrived at, call time, call start, call start time, created, created at"
)
HOURS = _keys("hour, hour of day, hr, stunde")
# For each role, tiers of names. The first tier that is present wins; two of a tier are a tie.
USUAL_NAMES: dict[str, tuple[frozenset[str], ...]] = {
    "time": (
        _keys("start"),
        _keys(
            "start time, interval start, interval start time, period start, start of interval,"
            "date time, date and time, start date time, timestamp, starts, started, start at,"
            "begin, beginn, debut, inicio, inizio, startzeit, zeitstempel, date heure, fecha hora"
        ),
        CALL_TIMES,
        _keys("time, time of day, from, zeit, uhrzeit, von, heure, hora, ora, tijd, tid, время"),
        _keys(
            "interval, time interval, period, time period, slot, time slot, half hour,"
            "quarter hour, interval time, time range, time band,"
            "intervall, intervalle, intervalo, intervallo, periode, periodo, tranche, creneau, ds"
        ),
        HOURS,
    ),
    "date": (
        _keys("date, start date, call date, interval date, datum, fecha, data, dato, дата"),
        _keys("day, tag, jour, dia, giorno, dag"),
        _keys("weekday, day of week, dow, wochentag"),
    ),
    "weekday": (_keys("weekday, day of week, dow, wochentag"), _keys("day, tag, jour, dia")),
    "end": (_keys("end, end time, interval end, period end, to, until, ende, bis, fin"),),
    "interval": (_keys("interval_s"),),
    "class": (
        _keys("class, classe, clase, klasse"),
        _keys("priority, priority class, final priority, priorite, prioritat, prioridad, prio"),
        _keys("queue, queue name, skill, category, type, call type, tier, segment, severity"),
    ),
    "arrivals": (
        _keys("arrivals"),
        _keys("offered, calls offered, offered calls, contacts offered, nco, calls received"),
        _keys(
            "calls, volume, call volume, contacts, count, call count, number of calls, demand,"
            "forecast, forecast calls, forecast volume, tickets, anrufe, appels, llamadas, anzahl"
        ),
    ),
    "handle_time": (
        _keys("handle_time"),
        _keys(
            "aht, handling time, average handle time, avg handle time, mean handle time,"
            "average handling time, avg handling time, forecast aht, avg aht, service time,"
            "mean service time, average service time, dmt, tmo, tma, bearbeitungszeit"
        ),
        _keys("duration, call duration, average duration, avg duration, duree, dauer, duracion"),
    ),
    "servers": (
        _keys("servers"),
        _keys("agents, staff, staffed, staffing, operators, scheduled agents, agents scheduled"),
    ),
}
_TOTALS = (
    "totals?|totale[sn]?|totaal|totaux|sub-?totals?|sum|summe|somme|suma|gesamt|gesamtsumme|"
    "gesamtergebnis|insgesamt|average|avg|mean|overall|итого|всего|合計|合计"
)
TOTAL_LABEL = rf"(?i)\b(?:{_TOTALS})\b"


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
            "handle_time": as_text(options.handle_time),
            "servers": as_text(options.servers),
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
