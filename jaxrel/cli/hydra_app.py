"""`jaxrel run` and `jaxrel submit` as Hydra applications."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxrel.cli.overrides import (
    clear_replaced_axes,
    for_hydra,
    is_override,
    key_of,
    literal_text,
    unescaped,
    with_escaped_keys,
)
from jaxrel.errors import JaxrelError, unknown
from jaxrel.formats.bundled import bundled_experiments, bundled_folder
from jaxrel.study.study_file import located, read_study_file

_OWN_TO_A_JOB = r"\$\{hydra:(job\.(num|id|override_dirname)|runtime\.output_dir|sweep\.subdir)"
_OWN_STUDY = "study_file"  # the name under which a user's study joins the experiments


class _Escaping(BaseException):
    """Carries an error past Hydra, which would add a message of its own."""


def launch(task: Callable[[DictConfig], None], arguments: Sequence[str]) -> None:
    """Compose the config, and let Hydra call `task`, which must be importable for its launchers."""
    overrides = [argument for argument in arguments if is_override(argument)]
    files, flags = _files_and_flags([a for a in arguments if not is_override(a)])
    studies = _chosen_experiments(overrides)
    if len(files) + bool(studies) > 1:
        raise JaxrelError(f"give one study file or one experiment, not also '{files[-1]}'")
    if files:
        studies = {_OWN_STUDY: Path(files[0])}
        overrides.insert(0, f"experiment={_OWN_STUDY}")

    previous, environment = sys.argv, dict(os.environ)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or Hydra prints errors itself, and exits with 1
    try:
        contents = {name: read_study_file(path) for name, path in studies.items()}
        for study in contents.values() or [{}]:
            _take_site_preset(study, overrides)
        for name, study in contents.items():
            clear_replaced_axes(study, overrides)
            if re.search(r"\$\{|^\?\?\?$", str(study.get("description"))):
                study["description"] = literal_text(study["description"])
            ConfigStore.instance().store(name, with_escaped_keys(study), "experiment", "_global_")
        swept = _swept_keys(overrides, list(contents.values()))
        told = [f"swept=[{','.join(map(repr, swept))}]"] * bool(swept)
        sys.argv = ["jaxrel run", *map(for_hydra, overrides), *told, *flags]
        hydra.main(str(bundled_folder("conf")), "config", version_base="1.3")(task)()
    except _Escaping as escaping:
        raise escaping.args[0] from None
    except (HydraException, OmegaConfBaseException) as error:
        raise _as_mistake(error) from None
    finally:
        sys.argv = previous
        if "HYDRA_FULL_ERROR" not in environment:
            del os.environ["HYDRA_FULL_ERROR"]


def _as_mistake(error: Exception) -> JaxrelError:
    if isinstance(error, JaxrelError):
        return error
    lines = unescaped(str(error)).strip().split("\n\n")[0].splitlines()
    reason = " ".join(
        line.strip() for line in lines if not re.search("https://|object_type=", line)
    )
    cause = str(error.__cause__ or "").split("\n")[0]
    return JaxrelError(
        f"cannot compose the study: {reason}" + f" ({cause})" * (cause not in reason)
    )


def _files_and_flags(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    takes_value = (
        *("--cfg", "-c", "--package", "-p", "--info", "-i", "--config-dir", "-cd"),
        *("--config-name", "-cn", "--config-path", "-cp"),
    )
    files: list[str] = []
    flags: list[str] = []
    for before, argument in zip(["", *arguments], arguments):
        (flags if argument.startswith("-") or before in takes_value else files).append(argument)
    return files, flags


def _chosen_experiments(overrides: Sequence[str]) -> dict[str, Path]:
    bundled = bundled_experiments()
    names = [
        name
        for override in overrides
        if key_of(override) == "experiment"
        for name in override.partition("=")[2].split(",")
    ]
    for name in names:
        if name not in bundled:
            raise JaxrelError(unknown("experiment", name, bundled))
    return {name: bundled[name] for name in names}


def _swept_keys(overrides: Sequence[str], studies: Sequence[dict[str, Any]]) -> list[str]:
    parsed = OverridesParser.create().parse_overrides([for_hydra(x) for x in overrides])
    in_files = (
        key for s in studies for key in s.get("hydra", {}).get("sweeper", {}).get("params", {})
    )
    return [*(x.key_or_group for x in parsed if x.is_sweep_override()), *map(key_of, in_files)]


def _take_site_preset(study: dict[str, Any], overrides: list[str]) -> None:
    """A study's `site` is a preset's name, or changes to `slurm` or to the preset it names."""
    site = study.pop("site", None)
    chosen = [x.partition("=")[2] for x in overrides if key_of(x) == "site"]
    if isinstance(site, dict):
        study["site"] = site
        site = site.pop("preset", "slurm")
    presets = sorted(path.stem for path in bundled_folder("conf").glob("site/*.yaml"))
    for name in chosen or [site] * bool(site):
        if name not in presets:
            raise JaxrelError(unknown("site", name, presets))
    if site and not chosen:
        overrides.append(f"site={site}")


def _differs_between_jobs(composed: DictConfig, swept: Sequence[str]) -> bool:
    """Whether `out` names the job itself, or changes with every swept key."""
    raw = OmegaConf.to_container(composed)
    assert isinstance(raw, dict)
    if re.search(_OWN_TO_A_JOB, f"{raw['out']} {raw['name']}"):
        return True

    def changes_with(key: str) -> bool:
        other = OmegaConf.create(raw)
        OmegaConf.update(other, "name" if key == "experiment" else key, "another", force_add=True)
        return bool(other.out != composed.out)

    return all(changes_with(key) for key in swept if key != "shard")


@contextmanager
def study_config(composed: DictConfig) -> Iterator[dict[str, Any]]:
    """Around a task: its config as plain data, and one message for any mistake."""
    settings, config = HydraConfig.get(), {}
    is_multirun = settings.mode == RunMode.MULTIRUN
    try:
        launcher = settings.runtime.choices["hydra/launcher"]
        if launcher != "basic" and not is_multirun:
            raise JaxrelError(
                f"Hydra uses the launcher '{launcher}' only with --multirun; add that"
            )
        config = unescaped(OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
        is_own = OmegaConf.is_interpolation(composed, "out") and config["swept"]
        if is_own and _differs_between_jobs(composed, config["swept"]):
            config["swept"].append("out")
        yield config
    except (JaxrelError, OmegaConfBaseException) as error:
        overrides = unescaped(OmegaConf.to_container(OmegaConf.create(settings.overrides.task)))
        overridden = [key_of(override) for override in overrides]
        mistake = located(_as_mistake(error), config, overridden)
        # In a multirun, Hydra's own line is useful: it names the job.
        raise (mistake if is_multirun else _Escaping(mistake)) from None
