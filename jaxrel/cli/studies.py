"""Study files, and the study that a composed config describes."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.model.loading import bundled_models
from jaxrel.model.strict_yaml import parse_yaml
from jaxrel.model.text import read_text

if TYPE_CHECKING:
    from jaxrel.engine.study import Study

SWEEP_KEYS = ("measures", "params", "grid", "points", "one_at_a_time", "scenarios", "times", "wrt")
MODEL_KEYS = ("constants", "up", "initial")
SETTING_KEYS = ("overwrite", "chunk_size", "memory_gb", "device", "compile_cache", "progress")
STUDY_KEYS = ("name", "description", "model", *MODEL_KEYS, *SWEEP_KEYS, "out", *SETTING_KEYS)

Config = Mapping[str, Any]


def read_study_file(path: Path) -> dict[str, Any]:
    """The file's keys, with its paths made independent of the working folder."""
    if not path.exists():
        raise JaxrelError(f"there is no study file {path}")
    if path.suffix.lower() in (".csv", ".prism", ".sm"):
        raise JaxrelError(f"{path} is a model, not a study. Run it with: jaxrel run model={path}")
    document = parse_yaml(read_text(path), str(path))
    if document.is_mapping and (document.find(["transitions"]) or document.find(["components"])):
        raise JaxrelError(f"{path} is a model, not a study. Run it with: jaxrel run model={path}")
    fields = document.fields((*STUDY_KEYS, "hydra"))
    study = {key: value for key, entry in fields.items() if (value := entry.plain()) is not None}
    for key in ("up", "initial"):  # state names are text, whatever they look like
        if key in study and not fields[key].is_mapping:
            names = [item.text() for item in fields[key].items()]
            study[key] = names if fields[key].is_list else names[0]
    scenarios = study.get("scenarios")
    for entries in (study, *(scenarios.values() if isinstance(scenarios, dict) else ())):
        if isinstance(entries, dict):
            _anchor_paths(entries, path.absolute().parent)
    return {"name": path.stem, **study, "study_file": str(path.absolute())}


def _anchor_paths(entries: dict[str, Any], folder: Path) -> None:
    for key in ("model", "points", "out", "compile_cache"):
        value = entries.get(key)
        if not isinstance(value, str) or value.startswith("${"):
            continue
        anchored = folder / Path(value).expanduser()
        is_name = value in bundled_models() or not (anchored.suffix or anchored.exists())
        if key != "model" or not is_name:
            entries[key] = str(anchored)


def study_from(config: Config) -> "Study":
    from jaxrel.engine.specification import make_study

    for key in config:
        if key not in (*STUDY_KEYS, "study_file"):
            raise JaxrelError(unknown("key", key, STUDY_KEYS))
    if config.get("model") is None:
        raise JaxrelError(
            "no model is given. Use a study file with a 'model' key, model=NAME or "
            "experiment=NAME; `jaxrel list` has the names."
        )
    return make_study(
        config["model"], **{key: config.get(key) for key in (*MODEL_KEYS, *SWEEP_KEYS)}
    )


def output_path(config: Config, study: "Study") -> Path:
    if config.get("out") is not None:
        return Path(str(config["out"])).expanduser()
    name = re.sub(r"[^\w.-]+", "_", str(config.get("name") or study.model.name)).lstrip(".")
    return Path("results") / f"{name}-{study.fingerprint[:10]}.nc"


def located(error: JaxrelError, config: Config, overridden: Sequence[str]) -> JaxrelError:
    """The error with its place in the study file, unless the command line set that entry."""
    if not error.key or not config.get("study_file"):
        return error
    if any(".".join(error.key[:depth]) in overridden for depth in range(1, len(error.key) + 1)):
        return error
    path = Path(config["study_file"])
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    entry = parse_yaml(read_text(path), str(shown)).find(error.key)
    return entry.error(str(error)) if entry else error
