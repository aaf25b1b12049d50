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


class EventChain:
    """Any mixture of the models. A state is those in service, by class, and those who wait.

    Classes of one service rate share a count, which keeps the chain small.
    """

    def __init__(self, rates, speeds, servers, lengths, reserve=0, patience=0.0):
        self.rates, self.lengths = list(rates), lengths
        speeds, self.cutoffs, self.thetas = (
            np.broadcast_to(x, len(rates)).tolist()
            for x in (speeds, servers - np.array(reserve), patience)
        )
        self.speeds = sorted(set(speeds))
        self.count_of = [self.speeds.index(speed) for speed in speeds]
        empty = (0,) * len(self.speeds), (0,) * len(rates)
        self.states, balance = self._explored([empty], self._events)
        p = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
        self.p, self.waiting = p / p.sum(), np.array([waiting for _, waiting in self.states])
        self.busy = np.array([sum(served) for served, _ in self.states])

    @staticmethod
    def _explored(states, events):
        index, moves = {state: n for n, state in enumerate(states)}, []
        for n, state in enumerate(states):
            for rate, to in events(state):
                if rate and to not in index:
                    index[to] = len(states)
                    states.append(to)
                moves += [(n, index[to], rate)] if rate else []
        source, target, rate = np.transpose(moves)
        return states, _flow([(source.astype(int), target.astype(int), rate)], len(states))

    def _settled(self, served, waiting):
        for k, n in enumerate(waiting):
            if n > 0 and sum(served) < self.cutoffs[k]:
                return _added(served, self.count_of[k], 1), _added(waiting, k, -1)
        return served, waiting

    def _events(self, state, tagged=None):
        """A `tagged` class's last client is followed, so nobody behind it counts."""
        served, waiting = state
        for k, n in enumerate(waiting):
            if n < self.lengths[k] and (tagged is None or k < tagged):
                yield self.rates[k], self._settled(served, _added(waiting, k, 1))
            yield (n - (k == tagged)) * self.thetas[k], (served, _added(waiting, k, -1))
        for i, n in enumerate(served):
            yield n * self.speeds[i], self._settled(_added(served, i, -1), waiting)

    def pmf(self, *classes):
        pmf = np.zeros(np.add(self.lengths, 1)[list(classes)])
        np.add.at(pmf, tuple(self.waiting.T[list(classes)]), self.p)
        return pmf

    def mean_wait(self):
        return self.p @ self.waiting / self.rates

    def after(self, k, t):
        """The shares of class `k` who are still waiting at `t`, and who have been answered."""
        start = {"answered": 0.0, "abandoned": 0.0}

        def outcome(state):
            return state if state[1][k] else "answered"

        def events(state):
            if not isinstance(state, str):
                yield from ((rate, outcome(to)) for rate, to in self._events(state, k))
                yield self.thetas[k], "abandoned"

        for (served, waiting), p in zip(self.states, self.p, strict=True):
            state = outcome(self._settled(served, (*waiting[:k], waiting[k] + 1)))
            start[state] = start.get(state, 0.0) + p
        states, flow = self._explored(list(start), events)
        p = expm_multiply(flow * t, np.array([start.get(state, 0.0) for state in states]))
        return p[2:].sum(), p[0]


def _added(counts, k, change):
    return (*counts[:k], counts[k] + change, *counts[k + 1 :])
