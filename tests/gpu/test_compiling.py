"""Run by scripts/test-gpu-compile, which installs XLA's CUDA compiler."""

import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import jaxrel
from jaxrel.backends.compiling import Compiler
from jaxrel.backends.devices import MOST_GPU_WORKERS, Hardware
from jaxrel.backends.histories import HistoryRunner
from jaxrel.backends.launches import seconds_of
from jaxrel.backends.watching import Watch
from jaxrel.backends.xla import XlaRunner
from jaxrel.engine.running import Run
from jaxrel.engine.settings import Settings
from jaxrel.measures.finding import find_measure
from jaxrel.measures.readings import DOWN
from jaxrel.methods.method import Method
from jaxrel.methods.selection import kernels_for
from jaxrel.methods.simulation.outputs import Figure, Outputs
from jaxrel.methods.simulation.sampling import Plan, Sampler
from jaxrel.methods.simulation.segments import Segmenter
from jaxrel.methods.simulation.system import System
from jaxrel.study.arguments import make_study
from tests.support.models import birth_death
from tests.support.simulated import paired_plant

pytestmark = pytest.mark.skipif(
    not os.environ.get("JAXREL_TEST_GPU_COMPILE"), reason="needs the CUDA compiler"
)

USABLE_BYTES = 0.75 * 42331013120  # JAX's default share of the card
POINTS = 1 << 24


def weibull():
    law = {"law": "weibull", "shape": 2, "scale": "1 / alpha"}
    return jaxrel.load_model("max_repair_time", durations={"repair": law})


def wide(count=24):
    group = {"count": count, "failure": "lam", "repair": 1, "crew": "all"}
    components = {"groups": dict.fromkeys("abc", group), "crews": {"all": 1}}
    return jaxrel.build_model(parameters={"lam": 1e-3}, components=components)


def vast():
    """Three such groups of 54 units have 166,375 states, and too wide a front to eliminate."""
    return wide(54)


def servers():
    return jaxrel.load_model(
        Path(__file__).parents[2] / "scripts/benchmarks/servers.prism", up='"up"'
    )


def job(name):
    return Path(__file__).parents[2] / f"scripts/benchmarks/{name}.yaml"


def ageing_crowd():
    group = {"count": 40, "failure": "lam * min(t, knee)", "repair": 1}
    parameters = {"lam": 1e-3, "knee": 5}
    return jaxrel.build_model(parameters=parameters, components={"groups": {"a": group}})


RATES = ["v0", "v1", "v2", "v3"]
# The method, perhaps with a remark: the model, the measure, the derivatives, and the least launch.
CASES = {
    "Unrolled": (lambda: "duplex", "ttf_std", ["mu"], 1 << 20),
    "Frontal": (lambda: birth_death(5001, 5000), "steady_availability", ["mu"], 1 << 10),
    "OneSided": (lambda: "duplex", "ttf_std", ["mu"], 1 << 18),
    "Discounted": (wide, "steady_availability", ["lam"], 1 << 3),
    "Balancing": (vast, "steady_availability", ["lam"], 1 << 3),
    "ThoroughBalancing multilevel": (partial(wide, 7), "steady_availability", [], 1 << 8),
    "Adjoint": (lambda: "client_server", "availability", RATES, 1 << 15),
    "Uniformisation": (lambda: "duplex", "cumulative_profit", ["mu"], 1 << 20),
    "Squaring": (lambda: birth_death(30, 25), "hazard", ["mu"], 1 << 14),
    "InOneSeries iteration": (wide, "availability", [], 1 << 6),
    "InOneSeriesReversed": (servers, "interval_availability", ["vm_age", "h_age"], 1 << 12),
    "InOneLongSeries": (servers, "availability", ["vm_age"], 1 << 12),
    "InSteps": (servers, "availability", ["vm_age"], 1 << 12),
    "UniformisationAlone": (lambda: birth_death(1100, 1090), "availability", ["mu"], 1 << 12),
    "UniformisationByTime": (lambda: "duplex", "availability", ["mu"], 1 << 14),
    "Integrating": (lambda: "hardware_software_interaction", "mttf", ["beta"], 1 << 14),
    "Regenerative": (weibull, "ttf_std", ["alpha"], 1 << 12),
    "Inverting": (weibull, "reliability", ["alpha"], 1 << 7),
    "Counting": (weibull, "reliability", ["alpha"], 1 << 7),
    "Periodic": (lambda: "safety_function", "availability", ["test_interval"], 1 << 14),
    "Piecewise": (partial(job, "spacecraft"), "mission_unreliability", ["cruise"], 1 << 14),
    "Piecewise, in steps": (partial(job, "ageing"), "unreliability", ["shape"], 1 << 14),
    "Piecewise, in sparse steps": (ageing_crowd, "unavailability", [], 1 << 10),
    "Regenerative, for a race": (partial(job, "age_replacement"), "steady_cost", ["age"], 1 << 16),
    "Spreads": (lambda: "duplex", "downtime_exceedance", ["mu"], 1 << 10),
    "StructureKernel": (lambda: "water_plant", "steady_unavailability", ["pump"], 1 << 16),
}
INSISTED = {"UniformisationByTime": ["uniformisation"], "ThoroughBalancing": ["iteration"]}
# These run natively alone, or are made of the others within a further kernel.
ELSEWHERE = {"Tabulated", "AtOwnPace", "DownSideAlone", "SettledCycle", "SeriesAtAnyTimes"}


@pytest.fixture
def a100(monkeypatch, x64):
    from jax.experimental.topologies import get_topology_desc

    text = (Path(__file__).parent / "a100.txtpb").read_text()
    [device] = get_topology_desc("a100", "cuda", target_config=text, topology="1x1x1").devices
    monkeypatch.setattr(Hardware, "devices", [device])
    monkeypatch.setattr(Hardware, "device_bytes", USABLE_BYTES)
    return device


def test_every_method_has_a_case():
    def below(kind):
        return {x for own in kind.__subclasses__() for x in (own, *below(own))}

    methods = {kind.__name__ for kind in below(Method) if not kind.__abstractmethods__}
    assert methods - ELSEWHERE == {re.split("[ ,]", x)[0] for x in CASES} - {"StructureKernel"}


@pytest.mark.parametrize("method", CASES)
def test_a_large_sweep_gets_a_large_launch_that_fits(a100, method):
    (make, measure, wrt, least), (kind, _, way) = CASES[method], method.split(",")[0].partition(" ")
    model = jaxrel.load_model(make())
    insisted = INSISTED.get(kind, ())
    [kernels] = kernels_for(
        model, [find_measure(model, measure).at_levels([0.1])], wrt, 1, families=insisted
    )
    methods = ((x, getattr(x, "method", x)) for x in kernels)
    kernel = next(
        x for x, own in methods if type(own).__name__ == kind and (not way or way in own.way.name)
    )

    swept = next(iter(wrt or model.defaults))
    fixed = {name: x for name, x in model.defaults.items() if name != swept}
    runner = XlaRunner(fixed, np.ones(1), Hardware("gpu"), Compiler())
    launch = runner.launch_for(kernel, (swept,), POINTS)
    program = runner.program(kernel, (swept,), launch, a100)
    found = program.memory_analysis()
    needed = found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
    print(f"{method}: {launch.batch:,} points in {needed / 1e6:,.0f} MB")
    assert 0 < MOST_GPU_WORKERS * needed < USABLE_BYTES
    assert (launch.batch >= least, launch.rounds) == (True, 1)
    assert f"{launch.batch}" in program.as_text()
    # No step waits for the host, and a run that is stopped finds the device free before long.
    assert not re.search(
        r"python|callback|infeed|outfeed|is_host_transfer",
        re.sub(r"metadata=.*|^FileNames(.|\n)*?\n\n", "", program.as_text(), flags=re.M),
    )
    assert seconds_of(kernel, 1, launch.size) <= 10


def test_a_launch_is_gathered_from_many_tiles(a100):
    grid = {"mu": {"linspace": [1, 2, 100_000]}}
    run = Run(make_study(birth_death(5001, 5000), "steady_availability", grid=grid), Settings())
    tiling = run.layout.tiling
    group = next(run.groups(range(len(tiling))))
    assert len(group) > 1
    assert sum(map(tiling.points, group)) >= 1 << 13


@pytest.mark.parametrize("splits", [False, True])
def test_a_simulation_has_a_history_to_a_thread(a100, splits):
    launches, model = [], jaxrel.build_model(**paired_plant())
    system = System(model, [DOWN], ["repair"])
    outputs, plan = Outputs(system, [Figure(DOWN, True)]), Plan(False, (1e5,), depth=5.0 * splits)
    backend = lambda launch, *_: launches.append(launch)  # noqa: E731
    Sampler(system, Segmenter(system), backend, outputs, plan, model.defaults, True).run(0, 0, 1)
    runner = HistoryRunner(Hardware("gpu"), Compiler(), Watch())
    program, lanes = runner.program(launches[0], 8, a100)
    found = program.memory_analysis()
    needed = found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes
    print(f"Simulation: {lanes:,} histories in {needed / 1e6:,.0f} MB")
    assert lanes >= (1 << 10 if splits else 1 << 16)
    assert 0 < MOST_GPU_WORKERS * needed < USABLE_BYTES
    assert not re.search(
        r"callback|infeed|outfeed|is_host_transfer", re.sub("metadata=.*", "", program.as_text())
    )
