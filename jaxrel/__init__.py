"""Batch reliability and sensitivity analysis of Markov models, in JAX.

Only the names listed here are public. They are imported on first use, so that commands which need
no JAX start at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxrel.version import __version__

if TYPE_CHECKING:
    from jaxrel.analysis.plotting import plot
    from jaxrel.cube.merging import merge
    from jaxrel.cube.reading import open_cube
    from jaxrel.engine.sweep import sweep
    from jaxrel.errors import JaxrelError
    from jaxrel.measures.function import measure
    from jaxrel.model.from_python import build_model, model_from_generator
    from jaxrel.model.loading import load_model
    from jaxrel.model.model import Model, Parameter
    from jaxrel.model.prism.writing import to_prism

_HOMES = {
    "JaxrelError": "errors",
    "Model": "model.model",
    "Parameter": "model.model",
    "load_model": "model.loading",
    "measure": "measures.function",
    "open_cube": "cube.reading",
    "plot": "analysis.plotting",
    "build_model": "model.from_python",
    "model_from_generator": "model.from_python",
    "to_prism": "model.prism.writing",
    "merge": "cube.merging",
    "sweep": "engine.sweep",
}

__all__ = [
    "JaxrelError",
    "Model",
    "Parameter",
    "__version__",
    "build_model",
    "load_model",
    "measure",
    "merge",
    "model_from_generator",
    "open_cube",
    "plot",
    "sweep",
    "to_prism",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxrel' has no attribute '{name}'")
    return getattr(importlib.import_module(f"jaxrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
