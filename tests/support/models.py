"""Small models, written as users would write them."""

import json
import tempfile
from pathlib import Path

import numpy as np

import jaxrel


def from_text(text, suffix=".yaml", **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"mine{suffix}"
        path.write_text(text, encoding="utf-8")
        return jaxrel.load_model(path, **options)


def chain(parameters, up, down, transitions, **sections):
    """Transitions are (from, to, rate) or (from, to, rate, event)."""
    document = {
        "parameters": parameters,
        "states": {"up": list(up), "down": list(down)},
        "transitions": [dict(zip(("from", "to", "rate", "event"), row)) for row in transitions],
        **sections,
    }
    return from_text(json.dumps(document))


def unit(**sections):
    """One repairable unit."""
    moves = [("ok", "failed", "lam"), ("failed", "ok", "mu", "repair")]
    return chain({"lam": 0.5, "mu": 2, "price": 3}, ["ok"], ["failed"], moves, **sections)


def birth_death(size, down_from):
    moves = [(k, k + 1, "lam") for k in range(size - 1)]
    moves += [(k + 1, k, "mu") for k in range(size - 1)]
    return chain({"lam": 1, "mu": 2}, range(down_from), range(down_from, size), moves)


def assert_close(actual, expected, rtol=1e-12):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(expected, float), rtol=rtol, atol=0)


def assert_elasticity(slope, expected, value, parameter, tolerance=1e-10):
    """The promise on derivatives. At a zero parameter or value, the error is plainly relative."""
    slope, expected, value = np.broadcast_arrays(
        slope, *(np.asarray(x, float) for x in (expected, value))
    )
    floor = np.abs(value / parameter) if parameter else 1e-15 * np.abs(value)
    allowed = tolerance * np.maximum(np.abs(expected), floor)
    assert np.all(np.abs(slope - expected) <= allowed), (slope, expected)


def chain_alone(model):
    """So that groups are not solved as blocks."""
    return model.in_form(model.chain)
