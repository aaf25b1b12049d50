"""Which columns give the handle time, and how long calls waited."""

from typing import get_args, get_type_hints

from .._options import is_number
from ._claims import Claims
from ._vocabulary import Duration, duration_in, without_class

_STATISTICS = get_args(get_type_hints(Duration)["statistic"])


def _best(claims: Claims, what: str, name: str | None = None) -> list[int]:
    """The free columns that best give this length of time, for all classes or for one."""
    ranks = {}
    for i in claims.free(lambda i: claims.contents[i].kind not in ("instant", "date", "month")):
        header = claims.header[i] if name is None else without_class(claims.header[i], name)
        found = duration_in(header or "")
        if (
            found
            and found.what == what
            and (found.statistic != "bare" or claims.contents[i].kind != "text")
        ):
            ranks[i] = -1 if header == "handle_time" else _STATISTICS.index(found.statistic)
    return [i for i, rank in ranks.items() if rank == min(ranks.values())]


def claim_durations(claims: Claims, *, wide: bool, is_log: bool) -> None:
    if is_log:
        if "end" in claims.roles:
            claims.roles["ended"] = claims.roles.pop("end")
        claims.claim_usual("ended", claims.of_kind("instant", "clock"))
    given = claims.vocabulary.named["handle_time"]
    if given is None:
        _claim_handle_time(claims, wide=wide, is_log=is_log)
    elif "handle_time" not in claims.roles and not is_number(given):
        claims.claim_formula(given)
    for what in ("wait", "abandon_wait"):
        claims.claim(what, _best(claims, what))


def _claim_handle_time(claims: Claims, *, wide: bool, is_log: bool) -> None:
    roles = claims.roles
    for what in ("handle", "duration") if wide else ():
        each = [_best(claims, what, name) for name in claims.vocabulary.classes]
        if each and all(each):
            for k, found in enumerate(each):
                claims.claim(f"handle_time {k}", found)
            return
    if claims.claim("handle_time", _best(claims, "handle")):
        return
    if claims.claim("plus 0", _best(claims, "talk")):
        claims.claim("plus 1", _best(claims, "hold"))
        if not claims.claim("plus 2", _best(claims, "wrap")):
            claims.warn(roles["plus 0"], "gives the handle time, with no wrap-up (--handle-time)")
    elif not claims.claim("handle_time", _best(claims, "duration")) and is_log and "ended" in roles:
        roles["plus 0"] = roles["ended"]
        if claims.kind("answered") in ("instant", "clock"):
            roles["minus 0"] = roles["answered"]
        elif "time" in roles:
            roles["minus 0"] = roles["time"]
            if not claims.claim("minus 1", _best(claims, "wait")):
                claims.warn(roles["ended"], "gives a handle time that includes any wait")
            else:
                roles["wait"] = roles["minus 1"]
