"""The native back end against XLA, and against closed forms on every kind of vector unit."""

import math
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest

import jaxrel
from jaxrel.backends.native import machine, program
from jaxrel.backends.native.dataflow import Loop, Program, steps_of
from jaxrel.backends.native.interpreter import interpreter_code
from jaxrel.backends.native.lowering import lowered
from jaxrel.backends.native.operations import UnsupportedError
from jaxrel.backends.native.program import NativeProgram, addresses_of
from jaxrel.backends.native.straight import straight_code
from jaxrel.backends.native.tables import tables_for
from jaxrel.formats.bundled import bundled_models
from jaxrel.measures.catalogue import measures_of
from jaxrel.measures.finding import find_measure
from jaxrel.measures.refusals import refusal
from jaxrel.methods.selection import kernels_for
from tests.support.models import assert_close, birth_death, chain, chain_alone, unit

pytestmark = pytest.mark.usefixtures("quick_compile")

HOST = machine.host_target()
UNITS = {"avx512f": ("x86-64-v4", 8), "avx2": ("x86-64-v3", 4), "sse2": ("x86-64", 2)}


@pytest.fixture(params=["written out", "tables"])
def form(request, monkeypatch):
    fewest = 0 if request.param == "written out" else math.inf
    monkeypatch.setattr(program, "_FEWEST_POINTS_WRITTEN_OUT", fewest)


@pytest.fixture(params=UNITS)
def vector_unit(request, monkeypatch):
    if f"+{request.param}" not in HOST.features.split(","):
        pytest.skip(f"this processor has no {request.param}")
    cpu, lanes = UNITS[request.param]
    monkeypatch.setattr(machine, "host_target", lambda: machine.Target(HOST.triple, cpu, "", lanes))


def natively(function, *columns):
    """A JAX function of one point, over columns."""
    with jax.enable_x64(True):
        traced = jax.make_jaxpr(lambda *x: (function(*x), 0))(*[0.0] * len(columns))
    compiled, count = NativeProgram(lowered(traced, len(columns)), 1), len(columns[0])
    found, flags = np.empty((traced.out_avals[0].size, count)), np.empty(count, np.int8)
    outputs = np.append(addresses_of(found, count, np.float64), addresses_of(flags, count, np.int8))
    columns = np.array(columns, dtype=float)
    compiled.run(addresses_of(columns, count, np.float64), np.zeros(0), outputs, count)
    return found.T.reshape(count, *traced.out_avals[0].shape)


def assert_same(model, measures, **study):
    ours, theirs = (jaxrel.sweep(model, measures, backend=x, **study) for x in ("native", "xla"))
    assert ("native" in ours.attrs["backend"], theirs.attrs["backend"]) == (True, "xla")
    assert_close(ours.status, theirs.status)
    for name in measures:
        assert_close(ours[name], theirs[name], 2e-12)
        if "wrt" in study:
            found, expected = (jaxrel.elasticities(x, name).values for x in (ours, theirs))
            np.testing.assert_allclose(found, expected, rtol=2e-10, atol=2e-10)
            assert (ours[f"d_{name}"].isnull() == theirs[f"d_{name}"].isnull()).all()
    return ours


def test_every_vector_unit(vector_unit, form):
    lam = np.geomspace(1e-30, 1e6, 13)
    names = ["mttf", "unavailability", "unreliability"]
    cube = jaxrel.sweep(unit(), names, grid={"lam": lam}, times=[0.5], wrt="lam", chunk_size=13)
    assert cube.attrs["backend"] == "native"
    assert_close(cube.d_mttf[:, 0], -1 / lam**2)
    assert_close(cube.unavailability[:, 0], -lam / (lam + 2) * np.expm1(-(lam + 2) / 2))
    assert_close(cube.d_unreliability[:11, 0, 0], np.exp(-lam[:11] / 2) / 2, 1e-10)


def test_matrix_products_on_every_vector_unit(vector_unit):
    rng = np.random.default_rng(0)
    left, right, x = rng.random((19, 70)), rng.random((70, 75)), np.arange(1.0, 12)
    found = natively(lambda x: (x * left) @ (right + x), x)
    assert_close(found, [(k * left) @ (right + k) for k in x])


def test_functions_at_their_edges(vector_unit, form):
    x = np.r_[
        np.linspace(-708, 709, 4001), 0, 1e-300, -760, 710, np.inf, -np.inf, np.nan, 2.5, -2.5
    ]
    names = ["exp", "expm1", "log", "log1p", "sqrt", "floor", "ceil", "sign", "isfinite", "abs"]
    found = natively(
        lambda x: jnp.array([*(getattr(jnp, f)(x) for f in names), jnp.maximum(x, 1), x**-3]), x
    )
    with np.errstate(all="ignore"):
        assert_close(found.T, [*(getattr(np, f)(x) for f in names), np.maximum(x, 1), x**-3], 1e-15)


def test_each_lane_loops_as_long_as_it_needs(form):
    def fibonacci(n):
        def turn(carry):
            k, a, b = carry
            return k + 1, b, jax.lax.fori_loop(0, 2, lambda _, total: total + a / 2, b)

        return jax.lax.while_loop(lambda carry: carry[0] < n, turn, (0.0, 0.0, 1.0))[1]

    assert_close(
        natively(fibonacci, [0, 1, 2, 30, 3, 4, 5, 6, 7]), [0, 1, 1, 832040, 2, 3, 5, 8, 13]
    )


def test_subnormals_are_zero_in_the_kernel_alone(form):
    assert not natively(lambda x: x * 1e-10, [1e-300] * 8).any()
    assert np.float64(1e-300) * 1e-10 > 0


@pytest.mark.parametrize(
    "function",
    [lambda x: jnp.arange(5.0)[x.astype(int)], jax.scipy.special.digamma, lambda x: abs(1j * x)],
)
def test_what_is_not_listed_is_left_to_xla(function):
    with pytest.raises(UnsupportedError):
        natively(function, [1] * 8)


def test_a_kernel_that_is_not_taken_runs_on_xla():
    cube = jaxrel.sweep(
        chain({"x": 3}, "a", "b", [("a", "b", "gamma(x)")]), "mttf", backend="native"
    )
    assert cube.attrs["backend"] == "xla"
    assert_close(cube.mttf, 0.5)


def test_indices_are_checked_before_any_code_runs():
    none, node = np.zeros(0, np.int32), np.array([5], np.int32)
    with pytest.raises(IndexError, match="not in any slot"):
        tables_for(Program(none, none, {0: 0.0}, [], node, np.zeros(6, np.int32)), 8)
    for rows in (np.zeros(16)[::2], np.zeros(7), np.zeros(8, np.float32)):
        with pytest.raises(IndexError, match="not 8 packed numbers"):
            addresses_of(rows, 8, np.float64)


def test_it_compiles_for_aarch64():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = machine.Target("aarch64-unknown-linux-gnu", "generic", "+neon", 2)
    with jax.enable_x64(True):
        traced = jax.make_jaxpr(lambda x: (jax.lax.while_loop(lambda y: y < 9, jnp.exp, x), 0))(0.0)
    for body, routines in ((straight_code(lowered(traced, 1), 2), ""), interpreter_code(2, True)):
        assert machine.object_code(body, target, routines)[18] == 183  # the ELF header's machine


@pytest.mark.parametrize("count", [1, 7, 8, 9, 37])
def test_ragged_ends(form, count):
    lam = np.arange(1.0, count + 1)
    cube = jaxrel.sweep(unit(), "mttf", grid={"lam": lam, "mu": [1]}, chunk_size=16)
    assert_close(cube.mttf[:, 0], 1 / lam)


@pytest.mark.slow
def test_zero_rates_overflow_and_nan():
    points = {
        "lam": [1, 0, 1e-200, np.nan, -1, 1e200, 1e-9, 2, np.inf],
        "mu": [2, 1, 1, 1, 1, 1e-200, 1e4, 0, 1],
    }
    names = ["mttf", "steady_unavailability", "unreliability"]
    cube = assert_same(birth_death(5, 3), names, points=points, times=[0, 3], wrt=["mu"])
    assert cube.status.values.tolist() == [0, 0, 0, 1, 1, 0, 0, 0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_models())
def test_every_bundled_model(name):
    model = jaxrel.load_model(name)
    wanted = [
        "mttf",
        "ttf_std",
        "failure_mode_probability",
        "steady_probability",
        "hazard",
        "interval_unavailability",
    ]
    names = [x for x in wanted if not refusal(model, measures_of(model)[x])]
    rng, wrt = np.random.default_rng(0), list(model.parameters)[:2]
    points = {x: model.defaults[x] * 10 ** rng.uniform(-2, 0, 11) for x in wrt}
    assert_same(model, names, points=points, times=[0.5, 60], wrt=wrt)


@pytest.mark.slow
def test_a_chain_of_some_hundreds_of_states():
    group = {"count": 14, "needed": 3, "failure": "lam", "repair": "mu"}
    model = jaxrel.build_model(
        parameters={"lam": 1, "mu": 1}, components={"groups": {"a": group, "b": group}}
    )
    model = chain_alone(model)  # or it would be solved in parts
    names = ["mttf", "ttf_std", "steady_unavailability", "unreliability"]
    cube = assert_same(
        model, names, grid={"lam": [1e-4, 0.1], "mu": [0.01, 50]}, times=[100], wrt=["lam"]
    )
    assert cube.attrs["backend"] == "native"


def test_no_program_grows_with_outputs_times_parameters(x64):
    def length(modes, count, in_lanes):
        names = [f"r{k}" for k in range(count)]
        moves = [("ok", k, names[k % count]) for k in range(modes)]
        model = chain(dict.fromkeys(names, 1), ["ok"], range(modes), moves)
        measures = [find_measure(model, "failure_mode_probability")]
        kernel = kernels_for(model, measures, names, 0, in_lanes=in_lanes)[0][0]
        return str(
            jax.make_jaxpr(lambda p: kernel.evaluate(p, np.ones(0), 1))(model.defaults)
        ).count(" = ")

    for in_lanes in (False, True):
        few, many = (length(80, count, in_lanes) - length(20, count, in_lanes) for count in (2, 16))
        assert many <= few


def test_the_setting(cli):
    run = ["run", "model=duplex", "measures=[mttf]", "out=a.nc"]
    assert "back end: native" in cli(*run)[1]
    assert "is up to date" in cli(*run, "backend=xla")[1]
    assert "back end: xla" in cli(*run, "backend=xla", "overwrite=true")[1]
    assert "auto, native or xla" in cli(*run, "backend=llvm")[1]


STALLED = """
import ctypes, jaxrel.backends.native.runner as runner
runner.NativeRunner._compile = lambda *_: [ctypes.CDLL(None).sleep(600) for _ in range(9)]
from jaxrel.cli.main import start
start()
"""


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_long_compilation_says_so_and_can_be_stopped(folder, number):
    arguments = [sys.executable, "-c", STALLED, "run", "model=duplex"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith("Compiling unrolled elimination")
            process.send_signal(number)
            assert process.wait(60) == 128 + number
        finally:
            process.kill()


def test_a_constant_zero_over_zero_is_nan():
    cube = jaxrel.sweep(chain({"lam": 1}, "a", "b", [("a", "b", "lam")]), ["mut", "mdt"])
    assert_close([cube.mut, cube.mdt], [np.nan, np.inf])


@pytest.mark.parametrize("is_branch", [False, True])
def test_what_no_turn_changes_is_done_before_a_loop_unless_that_is_a_branch(form, is_branch):
    def function(x):
        def turn(carry):
            _, total = carry
            cube = jax.lax.fori_loop(0, 3, lambda _, power: power * jnp.exp(x), jnp.ones_like(x))
            return False if is_branch else total < 50, total + cube

        return jax.lax.while_loop(lambda carry: carry[0], turn, (x > 0, x))[1]

    x = np.array([-1.0, 0.5, 1.0, 2.0] * 2)
    turns = (x > 0) * (1 if is_branch else np.ceil((50 - x) / np.exp(3 * x)) + 1)
    assert_close(natively(function, x), x + turns * np.exp(3 * x))
    with jax.enable_x64():
        *_, outer = (x for x in lowered(jax.make_jaxpr(function)(1.0), 1).steps if type(x) is Loop)
    assert any(step.operation == "exp" for step in steps_of([outer])) == is_branch
