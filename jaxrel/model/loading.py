"""Find a model by name or path, and hand it to its reader."""

import json
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.model import Model, Source
from jaxrel.model.model_file import read_model_file
from jaxrel.model.strict_yaml import parse_yaml
from jaxrel.model.text import read_text

ModelLike = Model | Source | str | os.PathLike[str]

_CATALOG = Path(__file__).parent.parent / "catalog"


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_CATALOG.glob("*.yaml"))}


def load_model(model: ModelLike) -> Model:
    """Load a bundled model by name, or a model file by path."""
    return load_with(model, {})


def load_with(model: ModelLike, options: Mapping[str, Any]) -> Model:
    if isinstance(model, Model) and not options:
        return model
    source = source_of(model)
    return _read(source.format, source.text, json.dumps(source.options), source.origin)


def source_of(model: ModelLike) -> Source:
    if isinstance(model, Model | Source):
        return model.source if isinstance(model, Model) else model
    path = _locate(model)
    return Source("yaml", read_text(path), origin=str(path))


@lru_cache(maxsize=16)
def _read(format_: str, text: str, options: str, origin: str) -> Model:
    source = Source(format_, text, json.loads(options), origin)
    return read_model_file(parse_yaml(text, origin), source)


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
