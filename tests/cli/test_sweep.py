"""`nppq sweep`, killed and resumed, on two devices, and in two processes on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from .. import reference

LINE = "sweep --r 0.05:0.99:200 --nu 0:1:11 --n-max 50 --memory 8MiB"
KILLED_ON_THE_THIRD_CHUNK = """
import os, pathlib, nppq_jax.cli
rename = pathlib.Path.replace
def die(draft, target):
    return os._exit(9) if str(target).endswith("low_pmf/c/2/0/0") else rename(draft, target)
pathlib.Path.replace = die
nppq_jax.cli.main()
"""


def launch(line, devices=1, program=("-m", "nppq_jax")):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, *program, *line.split()]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def finish(*processes):
    try:
        said = [process.communicate(timeout=200)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return said


def test_every_variable_is_right(nppq):
    nppq("sweep --r 0.5,0.8 --nu 0.3 --n-max 3 --m-max 2 --sensitivities -o out.zarr")
    point = xarray.open_zarr("out.zarr").sel(r=0.8, nu=0.3)
    assert point.joint_pmf_d_nu.dims == ("n", "m")
    for law, exact in (
        ("low_pmf", reference.low(0.8, 0.3, 3, partials=True)),
        ("joint_pmf", reference.joint(0.8, 0.3, 3, 2, partials=True)),
    ):
        found = [point[law + suffix] for suffix in ("", "_d_r", "_d_nu")]
        np.testing.assert_allclose(found, exact, rtol=1e-11, atol=1e-15)


@pytest.mark.usefixtures("nppq")
def test_the_numbers_do_not_depend_on_how_it_ran():
    launch(f"{LINE} -o killed.zarr", program=("-c", KILLED_ON_THE_THIRD_CHUNK)).communicate()
    part = xarray.open_zarr("killed.zarr").low_pmf.values
    assert 0 < np.isnan(part).sum() < part.size
    assert "2 devices, and 2 already" in finish(launch(f"{LINE} -o killed.zarr", devices=2))[0]
    assert not list(Path("killed.zarr").rglob("*.partial"))

    with socket.create_server(("127.0.0.1", 0)) as free:
        cluster = f"--coordinator 127.0.0.1:{free.getsockname()[1]} --processes 2"
    said = finish(*(launch(f"{LINE} -o two.zarr {cluster} --process-id {i}") for i in (0, 1)))
    assert all("on 1 device, and 0 already there" in line for line in said)

    resumed, shared = (xarray.open_zarr(f"{name}.zarr").low_pmf for name in ("killed", "two"))
    assert not np.isnan(resumed).any()
    np.testing.assert_array_equal(resumed, shared)
    np.testing.assert_array_equal(part[~np.isnan(part)], resumed.values[~np.isnan(part)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--r 0:1:5", "r must be in [0, 1), got 1.0"),
        ("--r 0:0.5", "FIRST:LAST:COUNT"),
        ("--r 0:0.5:100000000000", "COUNT from 2"),
        ("--method fast", "method must be one of"),
        ("--memory lots", "such as 512MiB"),
        ("--device tpu", "cpu or gpu"),
        ("--processes 2", "go together"),
        ("-o out.csv", "end in .zarr"),
        ("-o missing/out.zarr", "does not exist"),
    ],
)
def test_refusals(nppq, options, message):
    assert message in nppq(f"{LINE} -o out.zarr {options}", status=2).stderr
    assert not Path("out.zarr").exists()


@pytest.mark.usefixtures("nppq")
def test_a_launcher_that_is_absent(monkeypatch, capfd):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    process = launch(f"{LINE} -o out.zarr --cluster slurm")
    process.communicate()
    assert process.returncode == 2
    assert "'SLURM_JOB_ID' is not set" in capfd.readouterr().err
