"""Choosing rows, by `--where` and `--drop`."""

import operator

import numpy as np

from .._errors import TableError, listed, quoted
from .._options import Condition, ReadOptions, conditions
from ..spelling._durations import split_unit, to_seconds
from ..spelling._names import key, strict_key
from ._claims import Claims
from ._table import Column, Table
from ._vocabulary import WORDS

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def claim_filters(claims: Claims) -> None:
    """A condition names a column, perhaps without its unit, or else a role."""
    plain = [key(split_unit(x)[0]) for x in claims.header]
    for n, (flag, terms) in enumerate(conditions(claims.vocabulary.options)):
        for m, (name, _, _) in enumerate(terms):
            unitless = [i for i, x in enumerate(plain) if x == key(name)]
            by_role = [claims.roles[name]] if name in claims.roles else []
            if not claims.claim(f"where {n} {m}", claims.names(name) or unitless or by_role):
                raise claims.missing(f"no column {quoted(name)} for {flag}")


def filtered(table: Table, options: ReadOptions) -> Table:
    for n, (flag, terms) in enumerate(conditions(options)):
        columns = [table.columns[f"where {n} {m}"] for m in range(len(terms))]
        holds = np.logical_and.reduce([_holds(flag, *x) for x in zip(columns, terms, strict=True)])
        if not holds.any() and flag == "--drop":
            table.warn("no row meets the conditions of --drop")
        elif not holds.any() and terms[0].sign == "=":
            labels = columns[0].text.fill_null("").unique(maintain_order=True)
            raise TableError(
                f"{table.source}, column {quoted(columns[0].header)}: no row has "
                f"{listed(terms[0].values)} (--where); the column holds {listed(labels)}"
            )
        unwanted, why = holds == (flag == "--drop"), f"that {flag} {columns[0].header} rules out"
        table = table.with_starts_filled(unwanted).without(unwanted, why)
    return table


def _holds(flag: str, column: Column, condition: Condition) -> np.ndarray:
    (_, sign, values), text = condition, column.text.fill_null("")
    labels, found = text.unique(maintain_order=True).to_list(), []
    if sign in _COMPARISONS:
        unit = split_unit(column.header)[1]
        try:
            limit = to_seconds(".".join(values), unit)
        except ValueError as error:
            raise TableError(f"{flag}: {error}. For dates, use --since and --until") from None
        for label in column.labels:
            try:
                if _COMPARISONS[sign](to_seconds(label.replace(",", "."), unit), limit):
                    found.append(label)
            except ValueError:
                is_figure = any(map(str.isdigit, label))
                column.refuse((text == label) & is_figure, f"cannot be compared by {flag}")
        return text.is_in(found).to_numpy()
    wanted = {*map(strict_key, values), strict_key(",".join(values))}
    found = [label for label in labels if strict_key(label) in wanted]
    if not found and wanted == {"abandoned"}:  # in the log's own words
        found = [x for x in labels if any(word in key(x) for word in WORDS["abandoning"])]
    return text.is_in(found).to_numpy() == (sign == "=")
