"""The queue's Markov chain, truncated and solved directly. The service rate is 1."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve


def _flow(moves, size):
    """The generator, transposed, from triples of sources, targets and rates."""
    source, target, rate = (
        np.concatenate([np.broadcast_to(move[i], move[0].shape).ravel() for move in moves])
        for i in range(3)
    )
    flow = sparse.csc_array((rate.astype(float), (target, source)), shape=(size, size))
    return (flow - sparse.diags_array(flow.sum(axis=0))).tocsc()


class Chain:
    """`idle[i]` is for `i` busy servers, and `busy[n_0, n_1, ...]` for so many waiting."""

    def __init__(self, rates, servers, lengths, patience=0.0):
        self.rates, self.servers = np.asarray(rates, float), servers
        self.thetas = np.broadcast_to(patience, len(rates))
        state = servers + np.arange(np.prod(np.add(lengths, 1))).reshape(np.add(lengths, 1))
        idle = np.arange(servers)
        moves = [(idle, idle + 1, self.rates.sum()), (idle + 1, idle, idle + 1.0)]
        balance = _flow(moves + self._moves(state, self.rates), state.max() + 1)
        # Fix a likely state: with many servers the empty one underflows.
        fixed = min(int(self.rates.sum()), servers)
        rest = np.arange(state.max() + 1) != fixed
        p = np.ones(len(rest))
        p[rest] = spsolve(balance[rest][:, rest], -balance[rest][:, [fixed]].toarray())
        self.idle, self.busy = p[:servers] / p.sum(), p[state] / p.sum()

    def _moves(self, state, rates):
        moves, waiting = [], np.indices(state.shape)
        for k, rate in enumerate(rates):
            some = waiting[k] > 0
            below = np.roll(state, 1, axis=k)[some]
            leaving = self.thetas[k] * waiting[k] + self.servers * (waiting[:k].sum(axis=0) == 0)
            moves += [(below, state[some], rate), (state[some], below, leaving[some])]
        return moves

    def pmf(self, k):
        pmf = self.busy.sum(axis=tuple(np.delete(np.arange(self.busy.ndim), k)))
        pmf[0] += self.idle.sum()
        return pmf

    def mean_queue(self, k):
        return self.pmf(k) @ np.arange(self.busy.shape[k])

    def _tagged(self, k):
        """Follow an arrival of class `k`, through those ahead of it, to service or giving up."""
        ahead = self.busy.sum(axis=tuple(range(k + 1, self.busy.ndim)))
        state, served = np.arange(ahead.size).reshape(ahead.shape), ahead.size
        ends = [(state.ravel()[:1], served, self.servers), (state, served + 1, self.thetas[k])]
        flow = _flow(self._moves(state, [*self.rates[:k], 0.0]) + ends, ahead.size + 2)
        return flow, np.append(ahead, [self.idle.sum(), 0.0])

    def after(self, k, t):
        """The shares of class `k` who are still waiting at `t`, and who have been answered."""
        flow, start = self._tagged(k)
        p = expm_multiply(flow * t, start)
        return p[:-2].sum(), p[-2]

    def mean_wait_answered(self, k):
        flow, start = self._tagged(k)
        time = spsolve(-flow[:-2, :-2], start[:-2])
        moment = spsolve(-flow[:-2, :-2], time)
        return self.servers * moment[0] / (start[-2] + self.servers * time[0])


class ReserveChain:
    """Two patient classes. Below the low class's cutoff nobody waits; above it, `p[level, n]`.

    A level is the busy servers past that cutoff, and then the urgent clients who wait.
    """

    def __init__(self, rates, servers, reserve, lengths):
        (urgent, low), held = rates, reserve[1]
        cutoff, shape = servers - held, (held + lengths[0] + 1, lengths[1] + 1)
        state, idle = cutoff + np.arange(np.prod(shape)).reshape(shape[::-1]).T, np.arange(cutoff)
        busy = np.minimum(cutoff + np.arange(1, shape[0]), servers)[:, None]
        moves = [(idle, idle + 1, urgent + low), (idle + 1, idle, idle + 1.0)]
        moves += [(state[:-1], state[1:], urgent), (state[1:], state[:-1], busy)]
        moves += [(state[:, :-1], state[:, 1:], low), (state[0, 1:], state[0, :-1], cutoff)]
        balance = _flow(moves, state.max() + 1)
        rest, p = np.arange(state.max() + 1) != cutoff, np.ones(state.max() + 1)
        p[rest] = spsolve(balance[rest][:, rest], -balance[rest][:, [cutoff]].toarray())
        self.p, self.held = p[state] / p.sum(), held
        self.delayed = self.p[held:].sum(), self.p.sum()

    def pmf(self, k):
        pmf = self.p.sum(axis=0) if k else self.p[self.held :].sum(axis=1)
        return np.append(1 - pmf[1:].sum(), pmf[1:])

    def mean_queue(self, k):
        return self.pmf(k) @ np.arange(len(self.pmf(k)))


def unequal_rates(x, servers, longest=(22, 60)):
    """Each class's mean wait, for its two arrival rates and two service rates."""
    (l1, l2, m1, m2), moves = x, []
    states = [(i, n - i, 0, 0) for n in range(servers) for i in range(n + 1)]
    states += [(i, servers - i, *q) for i in range(servers + 1) for q in np.ndindex(longest)]
    index = {state: n for n, state in enumerate(states)}

    def settled(i, j, a, b):
        if i + j < servers and (a or b):
            return (i + 1, j, a - 1, b) if a else (i, j + 1, a, b - 1)
        return i, j, a, b

    for (i, j, a, b), n in index.items():
        events = [(l1, (i, j, a + 1, b)), (l2, (i, j, a, b + 1))]
        for rate, to in [*events, (i * m1, (i - 1, j, a, b)), (j * m2, (i, j - 1, a, b))]:
            if settled(*to) in index:
                moves.append((n, index[settled(*to)], rate))
    source, target, rate = np.transpose(moves)
    balance = _flow([(source.astype(int), target.astype(int), rate)], len(states))
    p = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return p @ np.array(states)[:, 2:] / p.sum() / x[:2]
