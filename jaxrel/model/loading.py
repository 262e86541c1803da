"""Find a model by name or path, and hand it to its reader."""

import os
from pathlib import Path

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.model import Model, Source
from jaxrel.model.model_file import read_model_file
from jaxrel.model.strict_yaml import parse_yaml
from jaxrel.model.text import read_text

ModelLike = Model | str | os.PathLike[str]

_CATALOG = Path(__file__).parent.parent / "catalog"


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_CATALOG.glob("*.yaml"))}


def load_model(model: ModelLike) -> Model:
    """Load a bundled model by name, or a model file by path."""
    if isinstance(model, Model):
        return model
    path = _locate(model)
    return model_from_source(Source("yaml", read_text(path)), str(path))


def model_from_source(source: Source, origin: str) -> Model:
    return read_model_file(parse_yaml(source.text, origin), source)


def _locate(model: object) -> Path:
    if not isinstance(model, str | os.PathLike):
        raise JaxrelError(f"a model is a Model, a bundled name or a path, not {model!r}")
    bundled = bundled_models()
    if isinstance(model, str) and model in bundled:
        return bundled[model]
    path = Path(model).expanduser()
    if path.exists():
        return path
    if path.suffix or len(path.parts) > 1:
        raise JaxrelError(f"there is no model file {path}")
    raise JaxrelError(unknown("model", model, bundled))
