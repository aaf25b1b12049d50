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
