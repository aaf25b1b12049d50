"""Linear and integer programmes for HiGHS, which Ctrl-C stops."""

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

GAP = 1e-4  # HiGHS stops this close to its bound, relatively


class Variables(NamedTuple):
    size: int
    cost: Any = 0.0
    low: Any = 0.0
    high: Any = np.inf
    whole: bool = False


class Rows(NamedTuple):
    """`low <= sum of matrix @ variables <= high`, with a matrix for each name that takes part."""

    terms: Mapping[str, Any]
    low: Any = -np.inf
    high: Any = np.inf


class Outcome(NamedTuple):
    values: dict[str, np.ndarray] | None  # the best that was found, if any
    bound: float  # infinite if there is no solution


def minimise(
    variables: Mapping[str, Variables],
    constraints: list[Rows],
    *,
    seconds: float = np.inf,
    gap: float = GAP,
    start: Mapping[str, np.ndarray] | None = None,
    at_least_one: bool = False,
) -> Outcome:
    """`start` gives the whole variables of a known solution.

    With `at_least_one` it passes the time limit, if it must, for a first solution.
    """
    sizes = [block.size for block in variables.values()]
    places = dict(zip(variables, np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False))
    heights = [next(iter(rows.terms.values())).shape[0] for rows in constraints]
    blocks = [
        [sparse.coo_array(rows.terms.get(name, (height, len(x)))) for name, x in places.items()]
        for rows, height in zip(constraints, heights, strict=True)
    ]
    matrix = sparse.block_array(blocks, format="csc", dtype=float)

    def joined(parts: Any, field: str, counts: list[int]) -> np.ndarray:
        pairs = zip(parts, counts, strict=True)
        return np.concatenate([np.full(n, getattr(x, field), float) for x, n in pairs])

    cost, low, high, whole = (
        joined(variables.values(), field, sizes) for field in ("cost", "low", "high", "whole")
    )
    solver: Any = highspy.Highs()
    _set(solver, output_flag=False, mip_rel_gap=gap, time_limit=float(seconds))
    # The simplex method takes ten times as long, since the targets tie all intervals together.
    _set(solver, **{"mip_lp_solver" if whole.any() else "solver": "ipm"})
    solver.passModel(
        *(*matrix.shape[::-1], matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(cost, low, high, *(joined(constraints, side, heights) for side in ("low", "high"))),
        *(matrix.indptr, matrix.indices, matrix.data, whole.astype(np.int32)),
    )
    if start is not None:
        indices = np.concatenate([places[name] for name in start]).astype(np.int32)
        solver.setSolution(len(indices), indices, np.concatenate(list(start.values()), dtype=float))
    _run(solver)
    if at_least_one and not _has_solution(solver):
        _set(solver, time_limit=np.inf, mip_max_improving_sols=1)
        _run(solver)

    info, status = solver.getInfo(), solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Outcome(None, np.inf)
    solved = info.objective_function_value if status == status.kOptimal else -np.inf
    bound = info.mip_dual_bound if whole.any() and status in _SOUND else solved
    if not _has_solution(solver):
        return Outcome(None, bound)
    values = np.array(solver.getSolution().col_value)
    return Outcome({name: values[x] for name, x in places.items()}, bound)


_SOUND = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit


def _set(solver: highspy.Highs, /, **options: Any) -> None:
    for name, value in options.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS {solver.version()} refuses {name}={value!r}")


def _has_solution(solver: highspy.Highs) -> bool:
    return bool(solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)


def _run(solver: highspy.Highs) -> None:
    """Solve in a thread, since Python handles a signal only between its own instructions."""
    cancelled, finished = threading.Event(), threading.Event()

    def solve() -> None:
        try:
            solver.run()
        finally:
            finished.set()

    for callback in (solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(cancelled.is_set()))
    try:
        threading.Thread(target=solve, name="HiGHS").start()
        while not finished.wait(0.1):
            pass
    finally:
        cancelled.set()
