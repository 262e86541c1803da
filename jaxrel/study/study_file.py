"""Study files, and the study that a composed config describes."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.bundled import bundled_models
from jaxrel.formats.strict_yaml import Entry, parse_yaml
from jaxrel.formats.text import read_text
from jaxrel.study.keys import LABEL_KEYS, MODEL_KEYS, SETTING_KEYS, STUDY_KEYS, SWEEP_KEYS

if TYPE_CHECKING:
    from jaxrel.study.study import Study

# Stands in a config for what only a cube can hold: a model's text, or a long column.
_IN_CUBE = "(stored in the cube)"

Config = Mapping[str, Any]


def is_cube(path: Path) -> bool:
    if path.is_file():
        with path.open("rb") as file:
            return path.suffix == ".nc" or file.read(4) == b"\x89HDF"
    return path.suffix == ".nc"


def read_study_file(path: Path) -> dict[str, Any]:
    """The file's keys, with its paths made independent of the working folder."""
    if is_cube(path):
        return _read_stored_study(path)
    if not path.exists():
        raise JaxrelError(f"there is no study file {path}")
    not_a_study = JaxrelError(
        f"{path} is a model, not a study. Run it with: jaxrel run model={path}"
    )
    if path.suffix.lower() in (".csv", ".xlsx", ".prism", ".sm", ".xml"):
        raise not_a_study
    document = parse_yaml(read_text(path), str(path))
    if document.is_mapping and any(
        document.find([x]) for x in ("transitions", "components", "blocks")
    ):
        raise not_a_study
    fields = document.fields((*STUDY_KEYS, "hydra"))
    study = {key: value for key, x in fields.items() if (value := _value_of(key, x)) is not None}
    for entries in _with_scenarios(study):
        _anchor_paths(entries, path.absolute().parent)
    if isinstance(named := study.get("properties"), str) and not re.search(r"[\[(]", named):
        study["properties"] = _anchored(named, path.absolute().parent, False)
    if isinstance(sample := study.get("sample"), dict) and "fit" in sample:
        sample["fit"] = _anchored(sample["fit"], path.absolute().parent, False)
    return {"name": path.stem, **study, "study_file": str(path.absolute())}


def _value_of(key: str, entry: Entry) -> Any:
    return entry.states() if key in ("up", "initial") else entry.plain()


def _with_scenarios(study: dict[str, Any]) -> list[dict[str, Any]]:
    scenarios = study.get("scenarios")
    listed = scenarios.values() if isinstance(scenarios, dict) else ()
    return [study, *(entries for entries in listed if isinstance(entries, dict))]


def _anchor_paths(entries: dict[str, Any], folder: Path) -> None:
    for key in ("model", "points", "out", "compile_cache"):
        if key in entries:
            entries[key] = _anchored(entries[key], folder, key == "model")


def _anchored(value: Any, folder: Path, is_model: bool) -> Any:
    if is_model and isinstance(value, list):
        return [_anchored(item, folder, True) for item in value]
    if not isinstance(value, str) or value.startswith("${") or value == _IN_CUBE:
        return value
    anchored = folder / Path(value).expanduser()
    is_name = value in bundled_models() or not (anchored.suffix or anchored.exists())
    return value if is_model and is_name else str(anchored)


def _read_stored_study(path: Path) -> dict[str, Any]:
    from jaxrel.cube.reading import open_cube
    from jaxrel.cube.recipe import stored_study

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return value if isinstance(value, list | str | int | float | None) else _IN_CUBE

    with open_cube(path) as cube:
        name = re.sub(r"-[0-9a-f]{10}$", "", path.stem)
        return {"name": name, **plain(stored_study(cube)), "study_file": str(path.absolute())}


def _filled_from_cube(config: Config) -> Config:
    from jaxrel.cube.reading import open_cube
    from jaxrel.cube.recipe import stored_study

    def filled(value: Any, stored: Any) -> Any:
        if isinstance(value, dict) and isinstance(stored, dict):
            return {key: filled(item, stored.get(key)) for key, item in value.items()}
        is_stored = isinstance(value, str) and value == _IN_CUBE
        return getattr(stored, "values", stored) if is_stored else value

    with open_cube(config["study_file"]) as cube:
        result: Config = filled(dict(config), stored_study(cube))
    return result


def study_from(config: Config) -> "Study":
    from jaxrel.study.arguments import make_study

    for key in config:
        if key not in (*STUDY_KEYS, "study_file", "swept"):
            raise JaxrelError(unknown("key", key, STUDY_KEYS))
    if config.get("model") is None:
        raise JaxrelError(
            "no model is given. Use a study file with a 'model' key, model=NAME or "
            "experiment=NAME; `jaxrel list` has the names."
        )
    if config.get("study_file") and is_cube(Path(config["study_file"])):
        config = _filled_from_cube(config)
    arguments: dict[str, Any] = {
        key: config.get(key) for key in (*MODEL_KEYS, *SWEEP_KEYS, *LABEL_KEYS)
    }
    study = make_study(config["model"], **arguments)
    return replace(study, job=_swept_values(config, study))


def _swept_values(config: Config, study: "Study") -> dict[str, Any]:
    """This job's value of each key that a multirun varies, by the name of its dimension."""
    found = {}
    for key in config.get("swept") or ():
        path = ["name"] if key == "experiment" else key.split(".")
        value: Any = config
        for step in path:
            value = value.get(step) if isinstance(value, Mapping) else None
        # The other settings change neither the cube nor its name.
        if key == "dtype" or path[0] not in ("out", "hydra", "site", *SETTING_KEYS):
            is_named = path[0] in ("params", "constants") and len(path) > 1
            name = path[-1] if is_named else re.sub(r"\W", "_", key)
            if is_named and path[0] == "params":
                value = study.record["params"].get(name, math.nan)
            found[name] = value if type(value) in (int, float) else _as_typed(value)
    return found


def _as_typed(value: Any) -> str:
    """As in an override, such as {law:exponential,mean:tau}."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_as_typed(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def output_path(config: Config, study: "Study") -> Path:
    """Work that is named by the study's values keeps that name."""
    path, earlier = (
        _named(config, study, x) for x in (study.fingerprint, study.fingerprint_of_values)
    )
    return earlier if any(os.path.lexists(f"{earlier}{end}") for end in ("", ".parts")) else path


def _named(config: Config, study: "Study", fingerprint: str) -> Path:
    tag = fingerprint[:10] + "-float32" * (config.get("dtype") == "float32")
    if config.get("out") is None:
        name = re.sub(r"[^\w.-]+", "_", str(config.get("name") or study.model.name)).lstrip(".")
        return Path("results") / f"{name}-{tag}.nc"
    path = Path(str(config["out"])).expanduser()
    # The jobs of a multirun must not share an output, unless they are its shards.
    is_shared = set(config.get("swept") or ()) - {"shard"} and "out" not in config["swept"]
    return path.with_stem(f"{path.stem}-{tag}") if is_shared else path


def located(error: JaxrelError, config: Config, overridden: Sequence[str]) -> JaxrelError:
    """The error with its place in the study file, unless the command line set that entry."""
    if not error.key or not config.get("study_file") or is_cube(Path(config["study_file"])):
        return error
    if any(".".join(error.key[:depth]) in overridden for depth in range(1, len(error.key) + 1)):
        return error
    path = Path(config["study_file"])
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    entry = parse_yaml(read_text(path), str(shown)).find(error.key)
    return entry.error(str(error)) if entry else error
