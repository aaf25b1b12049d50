"""The joint law of many classes by plain arithmetic on power series, in extended precision.

It shares the generating function with the package, but no step of the way to its coefficients:
it has no tables, and solves each equation one entry after another.
"""

import numpy as np


def _solved(shape, entry):
    """The series `x` with `x[i] = entry(x, i)`, where `entry` sees only earlier ones."""
    x = np.zeros(shape, np.longdouble)
    for i in np.ndindex(shape):
        x[i] = entry(x, i)
    return x


def _product_at(a, b, i):
    return np.sum(a[tuple(slice(n + 1) for n in i)] * b[tuple(slice(n, None, -1) for n in i)])


def _product(a, b):
    return _solved(a.shape, lambda _, i: _product_at(a, b, i))


def _busy_period(above, below, r, shape):
    """`(1 + r) B = 1 + above B**2 + sum(below z) B`."""
    root = np.sqrt((1 - r) ** 2 + 4 * below.sum())

    def entry(x, i):
        if not any(i):
            return 2 / (1 + r + root)
        steps = [rate * x[*i[:j], i[j] - 1, *i[j + 1 :]] for j, rate in enumerate(below) if i[j]]
        return (sum(steps) + above * _product_at(x, x, i)) / root

    return _solved(shape, entry)


def _factor(rate, outer, inner):
    """`1 + rate z outer / (1 - inner outer)`, where `inner` does not depend on `z`."""
    h = np.array([_product(inner, np.asarray(row)) for row in outer])
    v = _solved(h.shape, lambda x, i: (outer[i] + _product_at(h, x, i)) / (1 - h.flat[0]))
    return np.concatenate([_solved(inner.shape, lambda _, i: not any(i))[None], rate * v[:-1]])


def many_classes(rates, lengths):
    """For one server of rate 1."""
    rates, shape = np.array(rates, np.longdouble), tuple(n + 1 for n in lengths)
    r, law = rates.sum(), np.array(1 - rates.sum())
    busy = [
        _busy_period(rates[:k].sum(), rates[k:], r, shape[k:]) for k in range(1, len(rates) + 1)
    ]
    for k in range(len(rates) - 1, 0, -1):
        factor = _factor(rates[k], busy[k - 1], rates[: k + 1].sum() * busy[k])
        law = np.array([_product(law, np.asarray(row)) for row in factor])
    layers = [law]
    for _ in range(lengths[0]):
        layers.append(_product(layers[-1], rates[0] * busy[0]))
    law = r * np.array(layers)
    law.flat[0] += 1 - r
    return law
