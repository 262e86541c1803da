import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr

import jaxrel
from jaxrel.measures.finding import find_measure
from jaxrel.methods.selection import kernels_for
from tests.support.models import assert_close, birth_death, unit
from tests.support.processes import command

STUDY = {
    "model": "duplex",
    "measures": ["mttf", "unavailability"],
    "times": [10],
    "grid": {"mu": {"geomspace": [0.01, 1, 300]}},
    "wrt": ["mu"],
    "backend": "xla",
}
WEIBULL = jaxrel.load_model(
    "max_repair_time", durations={"repair": {"law": "weibull", "shape": 2, "scale": "1 / alpha"}}
)
# Sweeps, and prints what JAX did.
SCRIPT = """
import jax.monitoring, jaxrel
jax.monitoring.register_event_listener(lambda event, **_: print(event))
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: print(event))
jaxrel.sweep(**{!r})
"""


def run(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )


@pytest.mark.slow
def test_several_devices_give_the_same_cube(folder):
    script = SCRIPT.format(STUDY | {"device": "cpu", "out": "three.nc"})
    events = run("-c", script, JAX_NUM_CPU_DEVICES="3").stdout
    assert events.count("backend_compile_duration") == 2 * 3  # each kernel, on each device
    spread = jaxrel.open_cube("three.nc")
    assert "3 devices" in spread.attrs["device"]
    xr.testing.assert_equal(spread, jaxrel.sweep(**STUDY))


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
def test_an_absent_gpu_is_an_error():
    with pytest.raises(jaxrel.JaxrelError, match="finds no such device"):
        jaxrel.sweep("duplex", device="gpu")


def test_the_compile_cache_serves_the_next_process(folder):
    script = SCRIPT.format(
        {"model": "duplex", "measures": "mttf", "compile_cache": "kept", "backend": "xla"}
    )
    assert ["cache_hits" in run("-c", script).stdout for _ in range(2)] == [False, True]


def test_light_commands_do_not_import_jax(cli):
    cli("run", "model=duplex", "wrt=all", "out=a.nc")
    for arguments in (["--help"], ["list"], ["show", "a.nc"], ["check", "raid"]):
        imports = run("-X", "importtime", "-m", "jaxrel", *arguments).stderr
        assert "jaxrel.cli" in imports
        assert not re.search(r"\| +jax(lib)?$", imports, re.MULTILINE)


@pytest.mark.parametrize(
    ("model", "name", "wrt", "methods"),
    [
        ("duplex", "ttf_std", ["mu"], 3),
        ("duplex", "cumulative_profit", ["mu"], 2),
        ("client_server", "availability", ["v0", "v1", "v2", "v3"], 3),
        ("hardware_software_interaction", "mttf", ["beta"], 1),
        (WEIBULL, "ttf_std", ["alpha"], 3),
        (WEIBULL, "reliability", ["alpha"], 4),
        ("safety_function", "availability", ["test_interval"], 1),
        ("water_plant", "steady_unavailability", ["pump"], 2),
        (birth_death(30, 25), "hazard", ["mu"], 2),
        (birth_death(1100, 1090), "availability", ["mu"], 6),
    ],
)
@pytest.mark.slow
def test_every_kernel_lowers_for_cuda(x64, model, name, wrt, methods):
    model = jaxrel.load_model(model)
    [kernels] = kernels_for(model, [find_measure(model, name)], wrt, 1)
    assert len(kernels) == methods
    params = {name: np.ones(4) for name in model.parameters}
    for kernel in kernels:
        function = jax.jit(lambda p, t, kernel=kernel: jax.tree.leaves(kernel.evaluate(p, t, 4)))
        text = jax.export.export(function, platforms=["cuda"])(params, np.ones(1)).mlir_module()
        assert "stablehlo." in text
        assert not re.search(
            "custom_call|callback|lapack|outfeed|infeed", re.sub(r"loc\(.*", "", text)
        )


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
def test_a_platform_that_is_absent_is_an_error(folder):
    done = command("run", "model=duplex", env=os.environ | {"JAX_PLATFORMS": "cuda"})
    assert (done.returncode, "JAX_PLATFORMS=cuda" in done.stderr) == (2, True), done.stderr


def test_the_hosts_matmul_precision_stays_out():
    jax.config.update("jax_default_matmul_precision", "BF16_BF16_F32")
    try:
        cube = jaxrel.sweep(unit(name="low precision"), "availability", times=[1], backend="xla")
    finally:
        jax.config.update("jax_default_matmul_precision", None)
    assert_close(cube.availability, [0.8 + 0.2 * np.exp(-2.5)])
