"""`jaxrel run`: one study, from its config to the summary."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from jaxrel.cli.hydra_app import study_config
from jaxrel.cli.resources import keep_to_own_share
from jaxrel.errors import notify
from jaxrel.study.study_file import Config, output_path, study_from

if TYPE_CHECKING:
    from jaxrel.study.study import Study


def run_study(composed: DictConfig) -> None:
    with study_config(composed) as config:
        run_configured(config)


def run_configured(config: Config) -> None:
    keep_to_own_share()
    from jaxrel.analysis.cubes.summary import RunningSummary
    from jaxrel.cli.show import show_summary
    from jaxrel.engine.estimate import dry_run
    from jaxrel.engine.running import Run, run_to_file
    from jaxrel.engine.settings import Settings

    start = time.monotonic()
    settings, study = Settings.picked_from(config), study_from(config)
    path = output_path(config, study)
    if settings.dry_run:
        dry_run(Run(study, settings), path)
        return
    seen = RunningSummary()
    try:
        outcome = run_to_file(
            study, path, settings, seen.add if settings.dtype == "float64" else None
        )
    except KeyboardInterrupt as stop:
        stop.add_note(_how_to_go_on(path, study))
        raise
    seconds = time.monotonic() - start
    if outcome == "shard finished":
        print(f"Shard {settings.shard} of {settings.shards} finished in {seconds:.1f} s.")
        print(f"When all have: jaxrel merge {path}")
        return
    print(f"Finished in {seconds:.1f} s." if outcome == "finished" else f"{path} is up to date.")
    if settings.shard is None:
        if outcome == "up to date":
            _notify_of_old_labels(path, study)
        show_summary(
            path, json.loads(study.texts.get("targets", "[]")), known=seen.result(study.wrt)
        )
        if getattr(study.model, "timeline", None):
            print("`jaxrel show` and `jaxrel report` add each phase's share of the loss.")
        elif study.model.equipment.output:
            print("`jaxrel show` and `jaxrel report` add the causes of the lost production.")
        elif len(getattr(study.model, "blocks", ())) > 1 and not study.model.sequences:
            print("`jaxrel show` and `jaxrel report` add each block's share of the downtime.")


def _notify_of_old_labels(path: Path, study: "Study") -> None:
    from jaxrel.cube.reading import open_cube

    labels = ("study_description", "targets")
    with open_cube(path) as cube:
        is_old = any(cube.attrs.get(x) != study.texts[x] for x in labels if x in study.texts)
    if is_old:
        notify(
            f"{path} keeps the description and targets that it was made with. Give `jaxrel report` "
            "a --target, or run with overwrite=true."
        )


def _how_to_go_on(path: Path, study: "Study") -> str:
    from jaxrel.cube.parts import folder_for

    if not any(folder_for(path, x).exists() for x in study.fingerprints):
        return "Run the same command again to go on."
    return f"Finished chunks are kept in {path}.parts. Run the same command again to resume."
