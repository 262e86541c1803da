"""`jaxrel run`: one study, from its config to the summary."""

import time

from omegaconf import DictConfig

from jaxrel.cli.hydra_app import one_message, overridden_keys, plain_config
from jaxrel.cli.studies import SETTING_KEYS, Config, located, output_path, study_from
from jaxrel.errors import JaxrelError


def run_study(composed: DictConfig) -> None:
    with one_message():
        _run(plain_config(composed))


def _run(config: Config) -> None:
    from jaxrel.cli.show import show
    from jaxrel.engine.running import Settings, run_to_file

    start = time.monotonic()
    try:
        study = study_from(config)
        path = output_path(config, study)
        computed = run_to_file(study, path, Settings(**{key: config[key] for key in SETTING_KEYS}))
    except JaxrelError as error:
        raise located(error, config, overridden_keys()) from None
    seconds = time.monotonic() - start
    print(f"Finished in {seconds:.1f} s." if computed else f"{path} is up to date.")
    show(path)
