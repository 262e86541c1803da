"""Batch reliability and sensitivity analysis of Markov models, in JAX.

Only the names listed here are public. They are imported on first use, so that commands which need
no JAX start at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxrel.version import __version__

if TYPE_CHECKING:
    from jaxrel.analysis.differences import compare
    from jaxrel.analysis.inverse import solve_for
    from jaxrel.analysis.local import elasticities, transition_importance
    from jaxrel.analysis.optimum import Optimum, optimize
    from jaxrel.analysis.plotting import plot
    from jaxrel.analysis.report import report
    from jaxrel.analysis.screening import dgsm
    from jaxrel.analysis.sobol import sobol_indices
    from jaxrel.analysis.spreadsheet import to_csv
    from jaxrel.analysis.uncertainty import uncertainty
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
    "Optimum": "analysis.optimum",
    "Parameter": "model.model",
    "build_model": "model.from_python",
    "compare": "analysis.differences",
    "dgsm": "analysis.screening",
    "elasticities": "analysis.local",
    "load_model": "model.loading",
    "measure": "measures.function",
    "merge": "cube.merging",
    "model_from_generator": "model.from_python",
    "open_cube": "cube.reading",
    "optimize": "analysis.optimum",
    "plot": "analysis.plotting",
    "report": "analysis.report",
    "sobol_indices": "analysis.sobol",
    "solve_for": "analysis.inverse",
    "sweep": "engine.sweep",
    "to_csv": "analysis.spreadsheet",
    "to_prism": "model.prism.writing",
    "transition_importance": "analysis.local",
    "uncertainty": "analysis.uncertainty",
}

__all__ = [
    "JaxrelError",
    "Model",
    "Optimum",
    "Parameter",
    "__version__",
    "build_model",
    "compare",
    "dgsm",
    "elasticities",
    "load_model",
    "measure",
    "merge",
    "model_from_generator",
    "open_cube",
    "optimize",
    "plot",
    "report",
    "sobol_indices",
    "solve_for",
    "sweep",
    "to_csv",
    "to_prism",
    "transition_importance",
    "uncertainty",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxrel' has no attribute '{name}'")
    return getattr(importlib.import_module(f"jaxrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
