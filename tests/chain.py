"""The Markov chain of the two-class queue with its servers, truncated and solved directly."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def solve(high, low, servers, m_max, n_max):
    """Stationary probabilities at a service rate of 1.

    Returns those of 0 to `servers - 1` busy servers, and `[m, n]` for all busy with `m` high
    and `n` low clients waiting.
    """
    state = servers + np.arange((m_max + 1) * (n_max + 1)).reshape(m_max + 1, n_max + 1)
    idle = np.arange(servers)
    moves = [
        (idle, idle + 1, high + low),
        (idle + 1, idle, idle + 1.0),
        (state[:-1], state[1:], high),
        (state[:, :-1], state[:, 1:], low),
        (state[1:], state[:-1], servers),
        (state[0, 1:], state[0, :-1], servers),
    ]
    source, target, rate = (
        np.concatenate([np.broadcast_to(move[i], move[0].shape).ravel() for move in moves])
        for i in range(3)
    )
    flow = sparse.csc_array((rate.astype(float), (target, source)), shape=(state.max() + 1,) * 2)
    balance = (flow - sparse.diags_array(flow.sum(axis=0))).tocsc()
    p = np.append(1.0, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    p /= p.sum()
    return p[:servers], p[state]
