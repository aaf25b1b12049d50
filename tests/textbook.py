"""One class, for whole or fractional servers, by routes that the package does not take."""

import numpy as np
from scipy import special


def _poisson(count, mean):
    return np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1))


def erlang_c(servers, load):
    """From the Poisson distribution."""
    b = _poisson(servers, load) / special.gammaincc(servers + 1, load)
    return np.where(load < servers, b / (1 - load / servers * (1 - b)), 1.0)


def service_level(calls, servers, within, handle_time=180.0, interval=1800.0):
    """An arrival is late if it finds at least as many waiting as there are completions in time."""
    load, mean = calls * handle_time / interval, np.asarray(servers * within / handle_time)
    completions = np.arange(np.max(mean + 10 * np.sqrt(mean)) + 20)
    with np.errstate(all="ignore"):
        as_many = np.minimum(load / servers, 1.0)[..., None] ** completions
        late = erlang_c(servers, load) * (_poisson(completions, mean[..., None]) * as_many).sum(-1)
    return np.where(load < servers, 1 - late, 0.0)
