"""Each parameter reaches every entry point: it changes the answer, is refused, or draws a warning.

The cases come from the record of a queue and from the signatures, so a new parameter fails here
until it has a value below.
"""

import inspect
from dataclasses import fields

import jax
import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import nppq_jax as nppq
from nppq_jax import planning, tables
from nppq_jax.cli._app import app
from nppq_jax.model import Parameters

from .centres import AMBULANCES

RATES, LEVEL = [2.0, 3.0], [nppq.ServiceLevel(0, 0.9, 0.05), nppq.ServiceLevel(1, 0.9, 0.3)]
OF_A_QUEUE = {"abandonment_rates": 2.0, "reserve": 2, "relative_service_rates": [0.6, 1.1]}
_TIMES = np.arange(400) / 6


def _sharded(**given):
    mesh = jax.make_mesh((1,), ("rows",), (jax.sharding.AxisType.Explicit,))
    rates = jax.device_put(np.array([RATES] * 2), jax.NamedSharding(mesh, jax.P("rows")))
    with jax.set_mesh(mesh):
        return nppq.PriorityQueue(rates, 1.0, 7, **given).mean_wait()


LIBRARY = {
    "mean_wait": lambda **x: nppq.PriorityQueue(RATES, 1.0, 7, **x).mean_wait(),
    "sharded": _sharded,
    "simulate": lambda **x: nppq.simulate(nppq.PriorityQueue(RATES, 1.0, 7, **x), calls=500)[1],
    "min_servers": lambda **x: nppq.min_servers(RATES, 1.0, LEVEL, **x),
    "fractional_servers": lambda **x: nppq.fractional_servers(RATES, 1.0, LEVEL, **x).servers,
    "max_occupancy": lambda **x: nppq.min_servers([20.0, 30.0], 1.0, [], max_occupancy=0.99, **x),
    "plan_shifts": lambda **x: nppq.plan_shifts([RATES] * 2, 1.0, 1.0, LEVEL, [1.0], **x).margins,
    "simulate_intervals": lambda **x: nppq.simulate_intervals([[80.0, 120]], 1, 40, 7, 0.1, **x)[1],
    "replay": lambda **x: nppq.replay(_TIMES, np.arange(400) % 2, 1.3, [0], 7, [1, 1], **x)[1],
}


@pytest.mark.parametrize("entry", LIBRARY)
@pytest.mark.parametrize(
    "name", [x.name for x in fields(Parameters) if "idle" in x.metadata and x.default is None]
)
def test_a_parameter_of_the_queue(name, entry):
    if name == "relative_service_rates" and entry in ("simulate_intervals", "replay"):
        with pytest.raises(TypeError):  # they take each class's handle time, or each call's
            LIBRARY[entry](**{name: OF_A_QUEUE[name]})
        return
    changed = np.asarray(LIBRARY[entry](**{name: OF_A_QUEUE[name]}))
    assert np.isfinite(changed).all()
    assert not np.allclose(changed, LIBRARY[entry]())


CLASSES, TARGETS = ["urgent", "standard"], ["urgent:90%@20s", "standard:80%@1min"]
TABLE = {"start": ["00:00", "06:00", "12:00", "18:00"], "urgent": [9, 20, 40, 15]}
TABLE |= {"standard": [20, 60, 90, 30], "servers": 22, "day_cv": 0.1}
TABLE |= {"urgent_aht": 3600, "standard_aht": 2700}
DEMAND = tables.read_demand(pl.DataFrame(TABLE), CLASSES)
LOG = tables.read_calls(AMBULANCES.log(2, seed=0), CLASSES)
DAY = pl.DataFrame({"time": ["12:00:01"] * 30, "class": CLASSES * 15, "handle_time": 900})
ROTA = pl.DataFrame({"start": ["00:00"], "length": "24h", "count": 25})
CALLS = {
    "evaluate": (planning.evaluate, [DEMAND], {}),
    "staff": (planning.staff, [DEMAND, TARGETS], {}),
    "staff --refine": (planning.staff, [DEMAND, TARGETS], {"refine": True}),
    "plan": (planning.plan, [DEMAND, TARGETS], {"shifts": "6h,12h"}),
    "simulate": (planning.simulate, [DEMAND], {}),
    "simulate --calls": (planning.simulate, [DEMAND], {"calls": DAY}),
    "backtest": (planning.backtest, [LOG, TARGETS], {"refine": False}),
}
VALUES = {
    "servers": 19,
    "within": "5s",
    "carry_over": True,
    "patience": "2min",
    "cyclic": True,
    "max_servers": 4,
    "full_time": 20,
    "separate_handle_times": True,
    "reserve": 2,
    "abandoned_calls": "early-met",
    "rota": ROTA,
    "shrinkage": "20%",
    "max_occupancy": "50%",
    "min_servers": 21,
    "refine": True,
    "seed": 1,
    "shifts": "12h",
    "floor": "95%",
    "budget": "500h",
    "forecast_error": "10%",
    "starts": "00:00,12:00",
    "shift_table": ROTA.drop("count"),
    "calls": DAY,
    "replications": 5,
    "interval": "2h",
    "test_weeks": 2,
    "time_limit": 0,
    "device": "gpu",
}
# These act only on what is random, and a backtest's week is cyclic in any case.
WITHOUT_EFFECT = {(x, "seed") for x in ("staff", "plan", "simulate --calls", "backtest")}
WITHOUT_EFFECT |= {("backtest", "cyclic"), ("backtest", "full_time")}


def keywords(function):
    own = [x for x in inspect.signature(function).parameters.values() if x.kind == x.KEYWORD_ONLY]
    more = keywords(planning.staff) if function is planning.backtest else []
    return list(dict.fromkeys([x.name for x in own if x.name != "progress"] + more))


def answer(call, **more):
    function, arguments, given = CALLS[call]
    try:
        found = function(*arguments, **given | more)
    except ValueError as error:
        return str(error)
    return found.table.write_csv(), found.summary


@pytest.mark.parametrize("call", CALLS)
def test_the_keywords_of_a_planning_call(call, brief_refining):
    function, _, given = CALLS[call]
    plain = answer(call)
    assert isinstance(plain, tuple)
    for name in keywords(function):
        if given.get(name) is not VALUES[name] and (call, name) not in WITHOUT_EFFECT:
            assert answer(call, **{name: VALUES[name]}) != plain, name


def test_saved_distributions(tmp_path):
    def saved(**given):
        planning.evaluate(DEMAND, **given).write_distributions(tmp_path / "pmfs.npz", 3)
        return np.load(tmp_path / "pmfs.npz")["pmf"]

    for name in ("servers", "patience", "carry_over", "shrinkage", "reserve"):
        assert not np.allclose(saved(**{name: VALUES[name]}), saved()), name


@pytest.mark.parametrize("command", ["evaluate", "staff", "plan", "simulate", "backtest"])
def test_a_command_hands_on_every_flag(command, monkeypatch):
    def stop(table, **given):
        raise ValueError(" ".join(given) + " servers")  # which goes to the reader

    names, line = keywords(getattr(planning, command)), [command, "-", "--classes", "urgent"]
    for name in names:
        line += [f"--{name.replace('_', '-')}", *["2"] * (VALUES[name] is not True)]
    line += ["--target", "any"] * (command in ("staff", "plan", "backtest"))
    monkeypatch.setattr("nppq_jax.cli._options.start_only", lambda _: None)
    monkeypatch.setattr("nppq_jax.cli._source.Source.read", lambda _, servers=None: DEMAND)
    monkeypatch.setattr("nppq_jax.cli._source.Source.read_history", lambda _: LOG)
    monkeypatch.setattr(planning, command, stop)
    assert set(names) <= set(CliRunner().invoke(app, line).output.split())
