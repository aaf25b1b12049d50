"""The names that planners give to columns, compared without case, spacing or accents."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ._errors import TableError, quoted
from ._limits import MAX_CLASSES, check_limit


def words(text: str) -> list[str]:
    """Split a name into lower-case words without accents or punctuation."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    plain = plain.replace("%", " percent ")  # `Urgent %` is not `Urgent`
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain).split()


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """The form in which names are compared. One made of symbols alone stands for itself."""
    return "".join(words(text)) or text.strip().lstrip("'")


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

_RESULT_COLUMNS = (
    "start",
    "interval_s",
    "handle_time",
    "servers",
    "rostered",
    "occupancy",
    "prob_wait",
    "status",
)
_RESULT_SUFFIXES = ("mean_wait_s", "mean_queue", "queue_p95", "service_level")


def bare_key(header: str) -> str:
    """The key of a header without its remark in brackets: ``Start (local time)``."""
    if "%" in header or re.search(r"(?i)\b(total|sum)\b", header):
        return key(header)  # `Handle time (total)` is another quantity
    return key(re.sub(r"[(\[].*?[)\]]", "", header))


def check_classes(classes: Sequence[str]) -> tuple[str, ...]:
    """Refuse names that could not be told apart as columns of a result."""
    if isinstance(classes, str) or not classes or not all(map(key, classes)):
        raise TableError("--classes needs a name for each class, most urgent first")
    check_limit("--classes", len(classes), MAX_CLASSES, "classes")
    columns = [*_RESULT_COLUMNS, *(f"{c}_{end}" for c in classes for end in _RESULT_SUFFIXES)]
    taken = {key(column): f"the result's column {quoted(column)}" for column in columns}
    for name in classes:
        if key(name) in taken:
            raise TableError(f"--classes: {quoted(name)} cannot be told from {taken[key(name)]}")
        taken[key(name)] = f"the class {quoted(name)}"
    return tuple(classes)
