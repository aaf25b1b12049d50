"""Which columns say when a row starts: by their names, and then by what they hold."""

from ._claims import Claims
from ._vocabulary import HOURS, duration_in


def claim_start(claims: Claims) -> None:
    roles, contents = claims.roles, claims.contents
    guessed = "time" not in roles

    def off_the_grid(i: int) -> bool:
        return contents[i].kind in ("instant", "clock") and not contents[i].on_a_grid

    def may_start(i: int) -> bool:
        """`CALL TIME` may be a duration, which another column's moments show up."""
        return not contents[i].may_be_lengths or not _moments(claims)

    if not claims.claim_usual("time", lambda i: off_the_grid(i) and may_start(i), names="joined"):
        claims.claim_usual("time", may_start)
    for role in ("date", "weekday", "end", "interval"):
        claims.claim_usual(role)
    if guessed:
        _claim_time_by_contents(claims)
    if "date" not in roles and claims.kind("time") in ("clock", "number"):
        days = claims.free(claims.of_kind("date")) or claims.free(claims.of_kind("weekday"))
        claims.claim("date", days[:1] if len(days) == 1 else _varying(claims, days))
    _claim_parts(claims)


def _varying(claims: Claims, columns: list[int]) -> list[int]:
    """The columns with the most different values: a week's date is not a day's."""
    counts = [len(set(claims.contents[i].texts)) for i in columns]
    return [i for i, count in zip(columns, counts, strict=True) if count == max(counts)]


def _moments(claims: Claims) -> list[int]:
    timed = claims.free(lambda i: claims.contents[i].tells_the_time)
    return [i for i in timed if not duration_in(claims.header[i])]


def _claim_time_by_contents(claims: Claims) -> None:
    roles, moments = claims.roles, _moments(claims)
    if claims.kind("time") in ("instant", "clock") or claims.is_spelled("time", HOURS):
        return
    if claims.kind("date") == "instant" and not claims.contents[roles["date"]].on_a_grid:
        return
    if claims.kind("date") == "instant" and len(set(claims.contents[roles["date"]].texts)) > 2:
        moments = [i for i in moments if claims.contents[i].kind == "clock"]
    if claims.kind("time") in ("number", "text"):  # 0830 may be a time, but an instant is surer
        moments = [i for i in moments if claims.contents[i].kind == "instant"]
    if moments:
        if claims.kind("time") in ("date", "weekday"):
            roles.setdefault("date", roles["time"])
        roles["time"] = _varying(claims, moments)[0]
    elif "time" not in roles and "end" in roles:
        roles["time"] = roles.pop("end")


def _claim_parts(claims: Claims) -> None:
    """A date or a time may be spread over several columns."""
    number = claims.of_kind("number")
    if "time" in claims.roles:
        claims.claim("meridiem", claims.free(claims.of_kind("meridiem")))
    if claims.kind("time") == "number":
        claims.claim_usual("minute", number)
    if claims.kind("date") == "number" and all(
        len(text) < 3 for text in claims.contents[claims.roles["date"]].texts if text.isdigit()
    ):
        claims.claim_usual("month") or claims.claim("month", claims.free(claims.of_kind("month")))
    if "month" in claims.roles or claims.kind("date") == "date":
        claims.claim_usual("year", number)


def report_unused_times(claims: Claims, *, is_log: bool) -> None:
    """In a log, only a moment before the one that was taken could be the arrival."""
    start = claims.roles.get("time")
    for i in _varying(claims, _moments(claims)):
        own, taken = claims.contents[i].texts, [] if start is None else claims.contents[start].texts
        if len(set(own)) > 1 and own != taken and not (is_log and [*own[:1]] >= [*taken[:1]]):
            claims.warn(i, "holds times, but is not used; if rows start then, give --start-column")
