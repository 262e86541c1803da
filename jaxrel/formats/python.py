"""Models made in Python: from lists and dicts, or from a function that gives the generator."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.loading import load_with, plain_data
from jaxrel.formats.sources import with_blocks
from jaxrel.model.chain import ByPhase
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.model import Model
from jaxrel.model.namespace import Parameter
from jaxrel.model.source import Source

_ORIGIN = "build_model"
_PROBES = 64


def build_model(**sections: Any) -> Model:
    """A model from the sections of a model file, given as Python lists and dicts.

    `up` and `down` may stand for `states`, and a transition may be a tuple (from, to, rate) or
    (from, to, rate, event). A block's `model` may be a Model.

    Args:
        sections: those of a model file, such as `parameters`, `components` or `blocks`.

    Example:
        >>> pumps = {"count": 2, "mttf": 100, "mttr": 1}
        >>> model = jaxrel.build_model(components={"groups": {"pump": pumps}})
        >>> round(jaxrel.sweep(model, "mttf").mttf.item())
        5150
    """
    files: dict[str, Any] = {}
    text = _document(_with_names_for_models(sections, files))
    try:
        return load_with(
            with_blocks(Source("yaml", text, {"files": files} if files else {}, _ORIGIN)), {}
        )
    except JaxrelError as error:
        # The caller never saw the text, so quote its line rather than number it.
        place = re.match(rf"{_ORIGIN}:(\d+): ", str(error))
        if not place:
            raise
        line = text.split("\n")[int(place[1]) - 1].strip(" ,")
        raise JaxrelError(f"in {line[:160]}: {str(error)[place.end() :]}") from None


def _with_names_for_models(sections: Mapping[str, Any], files: dict[str, Any]) -> dict[str, Any]:
    """Each Model among the blocks goes into `files`."""

    def named(model: Any) -> Any:
        if isinstance(model, Mapping):
            return _in_full(_with_names_for_models(model, files))
        if isinstance(model, Model):
            files[key := f"{model.name} {model.fingerprint[:12]}"] = model.source.record
            return key
        return os.fspath(model) if isinstance(model, os.PathLike) else model

    def block(given: Any) -> Any:
        has_model = isinstance(given, Mapping) and "model" in given
        return {**given, "model": named(given["model"])} if has_model else given

    blocks = sections.get("blocks")
    named_blocks = (
        {x: block(b) for x, b in blocks.items()} if isinstance(blocks, Mapping) else blocks
    )
    return {**sections, "blocks": named_blocks}


def _in_full(sections: Mapping[str, Any]) -> Any:
    data = {key: x for key, x in sections.items() if x is not None}
    if "up" in data and "states" not in data:
        data["states"] = {"up": data.pop("up"), "down": data.pop("down", [])}
    if isinstance(data.get("parameters"), Mapping):
        data["parameters"] = {name: _parameter(x) for name, x in data["parameters"].items()}
    data = plain_data(data)
    if isinstance(data.get("transitions"), list):
        data["transitions"] = list(map(_transition, data["transitions"]))
    return data


def _document(sections: Mapping[str, Any]) -> str:
    lines = []
    for key, value in ({"name": "model"} | _in_full(sections)).items():
        text = json.dumps(value, ensure_ascii=False)
        if key == "transitions" and isinstance(value, list):
            rows = (json.dumps(row, ensure_ascii=False) for row in value)
            text = "[\n  " + ",\n  ".join(rows) + "\n  ]"
        if key in ("blocks", "gates") and isinstance(value, dict):
            rows = (json.dumps(dict([pair]), ensure_ascii=False)[1:-1] for pair in value.items())
            text = "{\n  " + ",\n  ".join(rows) + "\n  }"
        lines.append(f"{json.dumps(key)}: {text}\n")
    return "".join(lines)


def _parameter(given: Any) -> Any:
    return (
        {k: x for k, x in asdict(given).items() if k != "name"}
        if isinstance(given, Parameter)
        else given
    )


def _transition(row: Any) -> Any:
    is_tuple = isinstance(row, list) and len(row) in (3, 4)
    return dict(zip(("from", "to", "rate", "event"), row)) if is_tuple else row


def model_from_generator(
    generator: Callable[..., Any] | ArrayLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    up: Sequence[Any],
    states: Sequence[str] | None = None,
    **sections: Any,
) -> Model:
    """A model from its generator matrix.

    Args:
        generator: a JAX function from a dict of scalar parameters to the (n, n) generator, with
            rows as "from". It may read the time as `p["t"]`, or take it as a second argument. A
            fixed matrix will do as well.
        parameters: name -> default, as in a model file.
        up: the up states, by name or by row.
        states: the names of the rows; by default "0", "1" and so on.
        sections: `initial`, `rewards` and the other sections of a model file.

    Example:
        >>> def generator(p):
        ...     return jax.numpy.array([[-p["lam"], p["lam"]], [1.0, -1.0]])
        >>> model = jaxrel.model_from_generator(generator, {"lam": 0.25}, up=[0])
        >>> jaxrel.sweep(model, "mttf").mttf.item()
        4.0
    """
    from jaxrel.model.matrix_function import MatrixFunction

    declared = build_model(parameters=parameters, up=["any"], transitions=[])
    function = MatrixFunction(
        generator if callable(generator) else _constant(generator), declared.parameters
    )
    size = function.size
    names = [str(state) for state in (range(size) if states is None else states)]
    if len(names) != size:
        raise JaxrelError(f"the generator has {size} rows, but {len(names)} states are named")
    up_names = [
        names[x]
        if isinstance(x, int | np.integer) and str(x) not in names and 0 <= x < size
        else str(x)
        for x in up
    ]
    for name in set(up_names) - set(names):
        raise JaxrelError(unknown("state", name, names))
    pairs = function.pattern(_PROBES)
    frame = build_model(
        parameters=parameters,
        up=up_names,
        down=[name for name in names if name not in up_names],
        transitions=[(names[a], names[b], 1) for a, b in pairs],
        **sections,
    )
    digest = hashlib.sha256(function.program_text().encode()).hexdigest()
    source = Source("python", frame.source.text, {"generator": digest, "states": names}, frame.name)
    chain = frame.require_chain("states")
    chain = replace(
        chain,
        atoms=(*chain.atoms, *(function.entry(a, b) for a, b in pairs)),
        transitions=chain.transitions._replace(atom=len(chain.atoms) + np.arange(len(pairs))),
        constraints=(*chain.constraints, function.constraint),
        functions=function.functions(pairs),
        switches=function.switches(),
        source=source,
    )
    return frame.in_form(_in_order(chain, names))


def _constant(given: Any) -> Callable[[dict[str, Any]], Any]:
    try:
        matrix = np.array(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise JaxrelError("the rows of the generator differ in length") from None
    if matrix.dtype.kind not in "fiu" or not np.isfinite(matrix).all():
        raise JaxrelError("the generator must be a function, or a matrix of finite numbers")
    for row, column in np.argwhere(matrix < 0) if matrix.ndim == 2 else ():
        if row != column:
            raise JaxrelError(f"the generator has a negative rate in row {row}, column {column}")
    return lambda _: matrix


def _in_order(model: MarkovChain, names: Sequence[str]) -> MarkovChain:
    """The same model with its states in the order of the function's rows."""
    row_of = {name: row for row, name in enumerate(names)}
    new = np.array([row_of[name] for name in model.states])
    moves = model.transitions
    return replace(
        model,
        names=tuple(names),
        is_up=model.is_up[np.argsort(new)],
        by_phase=model.by_phase and ByPhase(model.by_phase.is_up[:, np.argsort(new)]),
        transitions=moves._replace(source=new[moves.source], target=new[moves.target]),
        initial=model.initial._replace(state=new[model.initial.state]),
        outflow=model.outflow._replace(state=new[model.outflow.state]),
        reward_terms={
            reward: tuple(
                t._replace(where=new[t.where]) if t.kind == "states" else t for t in terms
            )
            for reward, terms in model.reward_terms.items()
        },
    )
