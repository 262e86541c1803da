"""Stiff transients of some hundreds of states, against SciPy and against a kernel in C."""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import jaxrel
from benchmarks.harness import Contest, Side, best_batch, on_one_core
from jaxrel.backends.devices import usable_cores
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.primitives.fill import fill_of
from jaxrel.solvers.sparse.series import Series

_HERE = Path(__file__).parent
_YEAR, _TIMES = 8760.0, [24.0, 720.0, 8760.0]
_SERVER_RATES = ["vm_trig", "h_trig", "vm_age", "h_age"]
_LANES, _TERMS, _SPAN = 8, 40, 24.0
_CONTOUR_POINTS = 18  # the fewest that give eight digits; half of them are solved


def _plant() -> jaxrel.Model:
    """Four groups of three units that share a crew."""
    parameters, groups = {}, {}
    for k in range(4):
        parameters |= {f"f{k}": 1e-4 * (k + 1), f"r{k}": 2 / 4**k}
        groups[f"g{k}"] = {"count": 3, "failure": f"f{k}", "repair": f"r{k}", "crew": "c"}
    return jaxrel.build_model(
        parameters=parameters, components={"groups": groups, "crews": {"c": 1}}
    )


def _points(model: jaxrel.Model, names: list[str], count: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {name: model.defaults[name] * 2 ** rng.uniform(-1, 1, count) for name in names}


def _atoms(model: jaxrel.Model, points: dict[str, np.ndarray], count: int) -> np.ndarray:
    rows = zip(*(column[:count] for column in points.values()))
    return np.array([model.chain.atom_values(dict(zip(points, row))) for row in rows])


def generator_of(model: jaxrel.Model, atoms: np.ndarray) -> sparse.csc_array:
    source, target, atom, factor, _ = model.chain.transitions
    rates = atoms[atom] * factor
    ends = np.r_[source, source], np.r_[target, source]
    return sparse.csc_array((np.r_[rates, -rates], ends), shape=(model.size,) * 2)


def _plant_side(model: jaxrel.Model, points: dict[str, np.ndarray]) -> Side:
    return Side(
        len(points["f0"]),
        lambda: jaxrel.sweep(model, "unavailability", points=points, times=[_YEAR]),
        lambda cube: cube.unavailability.values,
    )


def expm_row() -> Contest:
    model = _plant()
    points, start = _points(model, ["f0"], 4096), model.chain.initial.state[0]
    generators = [_YEAR * generator_of(model, x).toarray() for x in _atoms(model, points, 30)]

    def by_expm(threads: int) -> list[list[float]]:
        with threadpool_limits(threads):
            return [[scipy.linalg.expm(x)[start, ~model.chain.is_up].sum()] for x in generators]

    baseline = best_batch(lambda threads: Side(30, partial(by_expm, threads)), (1, usable_cores()))
    work = "a stiff plant (256 states), unavailability at 8,760"
    return Contest(work, "scipy.linalg.expm", _plant_side(model, points), baseline, 100, 1e-8)


def by_hand_row() -> Contest:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-O3", "-march=native", "-shared", "-fPIC", "-o", f"{folder}/resolvent.so"]
        subprocess.run(["cc", *options, _HERE / "resolvent.c"], check=True)
        library = ctypes.CDLL(f"{folder}/resolvent.so")
    model, count = _plant(), 2048
    points, size = _points(model, ["f0"], count), model.size
    source, target, atom, factor, _ = model.chain.transitions
    fill = fill_of(Graph(size, source, target), np.inf)
    place, keys = np.argsort(fill.order), fill.rows * size + fill.columns
    wanted = (
        np.arange(size + 1) * size,
        np.arange(size) * (size + 1),
        place[source] * size + place[target],
    )
    first, right, entry = (np.searchsorted(keys, x).astype(np.int32) for x in wanted)
    atoms = (
        _atoms(model, points, count)
        .reshape(-1, _LANES, len(model.chain.atoms))
        .swapaxes(1, 2)
        .copy()
    )
    room, result = np.empty((5 * size + len(keys) + 1) * _LANES), np.empty((count, 1))
    given = [
        *(
            size,
            first,
            right,
            fill.columns.astype(np.int32),
            len(atom),
            entry,
            atom.astype(np.int32),
        ),
        *(factor, atoms.shape[1], atoms, len(atoms), ctypes.c_double(_SPAN / _YEAR)),
        *(int(place[model.chain.initial.state[0]]), 1.0 * ~model.chain.is_up[fill.order], _TERMS),
        *(
            Series(_TERMS, _SPAN, _SPAN).fixed_coefficients(_SPAN),
            room[-room.ctypes.data % 64 // 8 :],
            result,
        ),
    ]

    def by_hand() -> np.ndarray:
        library.transient(*(x.ctypes if isinstance(x, np.ndarray) else x for x in given))
        return result

    ours = _plant_side(model, points)
    alone = Side(count, on_one_core(ours.run), ours.answer)
    return Contest("the same, one core", "by hand in C", alone, Side(count, by_hand), 1 / 2, 1e-10)


def _servers() -> tuple[jaxrel.Model, dict[str, np.ndarray]]:
    model = jaxrel.load_model(_HERE / "servers.prism", up='"up"')
    return model, _points(model, _SERVER_RATES, 1024)


def _servers_side(wrt: list[str] | None) -> Side:
    (model, points), name = _servers(), "interval_unavailability"

    def answer(cube: xr.Dataset) -> np.ndarray:
        arrays = [cube[x].values.reshape(1024, -1) for x in (name, f"d_{name}") if x in cube]
        return np.hstack(arrays)

    return Side(
        1024, lambda: jaxrel.sweep(model, name, points=points, times=_TIMES, wrt=wrt), answer
    )


def contour_row() -> Contest:
    """Talbot's contour, with the constants of Trefethen, Weideman and Schmelzer (2006)."""
    model, points = _servers()
    angles = np.pi * (2 * np.arange(_CONTOUR_POINTS // 2) + 1) / _CONTOUR_POINTS
    nodes = _CONTOUR_POINTS * (
        0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles
    )
    turning = (
        0.5017 / np.tan(0.6407 * angles) - 0.5017 * 0.6407 * angles / np.sin(0.6407 * angles) ** 2
    )
    weights = 2 * np.exp(nodes) * (turning + 0.2645j) / (1j * nodes)

    # The order is found once. The rates are linear in the parameters.
    source, target = model.chain.transitions[:2]
    order = fill_of(Graph(model.size, source, target), np.inf).order

    def ordered(atoms: np.ndarray) -> sparse.csc_array:
        return generator_of(model, atoms)[order][:, order].tocsc().sorted_indices()

    base = model.chain.atom_values()
    moved = (model.chain.atom_values({x: model.defaults[x] + 1}) - base for x in _SERVER_RATES)
    changes = sparse.vstack([ordered(x) for x in moved], format="csr")
    generators = list(map(ordered, _atoms(model, points, 8)))
    start, down = (order == model.chain.initial.state[0]) + 0j, ~model.chain.is_up[order] + 0j

    def solved(generator: sparse.csc_array) -> np.ndarray:
        found = np.zeros((len(_TIMES), 1 + len(_SERVER_RATES)))
        matrix = generator.astype(complex)
        on_diagonal = matrix.indices == np.repeat(np.arange(model.size), np.diff(matrix.indptr))
        for row, time in zip(found, _TIMES):
            for node, weight in zip(nodes, weights):
                matrix.data = node * on_diagonal - time * generator.data
                factors = splu(matrix, "NATURAL", 0, 1, 4, {"SymmetricMode": True, "Equil": False})
                ahead, behind = factors.solve(down), factors.solve(start, "T")
                slopes = time * (changes @ ahead).reshape(-1, model.size) @ behind
                row += (weight * np.r_[start @ ahead, slopes]).real
        return np.r_[found[:, 0], found[:, 1:].ravel()]

    return Contest(
        "servers.prism (625 states), 3 times, 4 derivatives",
        "a contour over SciPy's sparse LU, with an adjoint",
        _servers_side(_SERVER_RATES),
        Side(len(generators), lambda: list(map(solved, generators))),
        30,
        1e-5,
    )


def servers_slopes_row() -> Contest:
    ours, values = _servers_side(_SERVER_RATES), _servers_side(None)
    ours = Side(ours.points, ours.run, lambda cube: cube.interval_unavailability.values)
    return Contest("the same", "jaxrel, values alone", ours, values, 1 / 4, 1e-12)
