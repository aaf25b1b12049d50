"""Staffing measures for whole servers, by routes that the package does not take."""

import numpy as np
from scipy import special

import nppq_jax as nppq


def erlang_c(servers, load):
    """From the Poisson distribution, for whole or fractional servers."""
    pmf = np.exp(special.xlogy(servers, load) - load - special.gammaln(servers + 1))
    b = pmf / special.gammaincc(servers + 1, load)
    return np.where(load < servers, b / (1 - load / servers * (1 - b)), 1.0)


def service_level(calls, servers, within, handle_time=180.0, interval=1800.0):
    """Of a single class. It is 0 in overload."""
    load = calls * handle_time / interval
    spare = np.maximum(servers - load, 0)
    with np.errstate(all="ignore"):
        return 1 - erlang_c(servers, load) * np.exp(-spare * within / handle_time)


def meets(queue, target):
    """By `PriorityQueue`, which is tested against the chain and shares nothing with the search."""
    k = target.priority
    match target:
        case nppq.ServiceLevel():
            met = queue.wait_cdf(target.within)[..., k] >= np.asarray(target.share)[None]
        case nppq.MeanWait():
            met = queue.mean_wait()[..., k] <= np.asarray(target.at_most)[None]
        case nppq.QueueLimit():
            tails = np.asarray(queue.queue_length_sf(int(target.length.max())))[..., k, :]
            tail = np.take_along_axis(tails, target.length.astype(int)[None, :, None], -1)[..., 0]
            met = tail <= target.probability
    return np.asarray(met) | (np.asarray(queue.arrival_rates)[..., k] == 0)
