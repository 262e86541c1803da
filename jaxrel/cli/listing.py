"""`jaxrel list`: the bundled models, the experiments and the measures."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from jaxrel.cli.console import print_table
from jaxrel.formats.bundled import bundled_experiments, bundled_models
from jaxrel.formats.strict_yaml import parse_yaml
from jaxrel.formats.text import read_text
from jaxrel.measures.catalogue import BUILT_IN, OF_SAFETY, PER_REWARD


def _described(files: Mapping[str, Path]) -> Iterator[tuple[str, str]]:
    for name, path in files.items():
        entries = {key.text(): value for key, value in parse_yaml(read_text(path), name).pairs()}
        yield name, entries["description"].text()


def list_bundled() -> None:
    print("Models (jaxrel run model=NAME)")
    print_table(("name", "description"), _described(bundled_models()))
    print("Experiments (jaxrel run experiment=NAME)")
    print_table(("name", "description"), _described(bundled_experiments()))
    print("Measures (R is the name of a reward; an expression in these is a measure too)")
    measures = (*BUILT_IN, *OF_SAFETY, *PER_REWARD)
    print_table(
        ("name", "axes", "meaning"),
        ((m.name, ", ".join(m.dims), m.long_name.format("R")) for m in measures),
    )
