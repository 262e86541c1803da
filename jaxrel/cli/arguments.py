"""The commands' arguments. Those of `run` and `submit` are Hydra's."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxrel.errors import JaxrelError, unknown
from jaxrel.version import __version__


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="jaxrel",
        description="Batch reliability and sensitivity analysis of Markov models.",
        epilog="Try: jaxrel run experiment=standby_sensitivity",
    )
    top.add_argument("--version", action="version", version=f"jaxrel {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, reads_cube: bool = False) -> argparse.ArgumentParser:
        aliases = [name.replace("-", "_")] * ("-" in name)
        added = commands.add_parser(
            name, aliases=aliases, help=purpose, description=purpose, allow_abbrev=False
        )
        if reads_cube:
            added.add_argument("cube", type=Path)
        return added

    command("run", "run a study or an experiment, and write its cube")
    command("submit", "send a study to a cluster: submit study.yaml shards=N site=slurm")
    command("list", "list the bundled models, experiments and measures")

    check = command("check", "audit a model, and draw its state diagram or fault tree")
    _add_model(check)
    check.add_argument(
        "--diagram", metavar="FILE", help="write .png, .svg, .pdf or .dot; '-' prints Graphviz text"
    )
    check.add_argument(
        "--kind", choices=("states", "tree"), help="of diagram; default: states, if they are few"
    )

    for name, purpose in (
        ("importance", "rank the blocks, groups or basic events of a model"),
        ("cut-sets", "count a model's minimal cut sets, and list the likeliest"),
    ):
        ranking = command(name, purpose)
        _add_model(ranking)
        ranking.add_argument("--time", help="such as 8760 or '1 year'; default: the long run")
        ranking.add_argument("--most", type=int, default=20, help="rows to list; default: 20")

    _add_fit_options(fit := command("fit", "estimate a model's parameters from field data"))

    laws = command(
        "rank-laws", "fit the usual laws of life and repair to field data, and rank them"
    )
    laws.add_argument("data", type=Path, help="lives, work orders or a log, as CSV or Excel")
    _add_data_options(laws)
    laws.add_argument("--up", metavar="STATE", help="the state of a log in which a unit works")
    laws.add_argument("--plot", type=Path, metavar="FILE", help="draw the probability plots")

    _add_targets(command("show", "summarise a cube", reads_cube=True))

    report = command("report", "write one HTML page about a cube", reads_cube=True)
    _add_targets(report)
    report.add_argument("--against", type=Path, metavar="CUBE", help="compare with this cube")
    report.add_argument("-o", "--out", type=Path, help="default: beside the cube")

    compare = command("compare", "compare two cubes where their coordinates meet", reads_cube=True)
    compare.add_argument("second", type=Path)

    merge = command("merge", "join the shards of a cube into its file", reads_cube=True)
    merge.add_argument("--overwrite", action="store_true", help="replace another cube at that path")

    command("cancel", "stop the jobs of a cube; finished work is kept", reads_cube=True)

    plot = command("plot", "plot a cube; the chart follows from its shape", reads_cube=True)
    _add_slice_options(plot)
    plot.add_argument(
        "--kind", help="curves, heatmap, surface, tornado, bars, scatter, histogram or bands"
    )
    plot.add_argument("--x", metavar="NAME", help="what to put on the horizontal axis")
    plot.add_argument("--title")
    plot.add_argument("-o", "--out", type=Path, help=".png, .svg or .pdf; default: beside the cube")

    export = command("export", "write a cube's slice as CSV or .xlsx, or a model as PRISM")
    export.add_argument("source", metavar="CUBE|MODEL")
    export.add_argument(
        "settings", nargs="*", metavar="KEY=VALUE", help="as in a study: constants.n=4"
    )
    _add_slice_options(export)
    export.add_argument("-o", "--out", type=Path, help="default: beside the cube; print a model")

    reproduce = command("reproduce", "recompute the papers' tables and figures")
    reproduce.add_argument("paper", nargs="?", help="such as john-2023, or john; default: all")
    reproduce.add_argument("-o", "--out", type=Path, default=Path("results/papers"), help="folder")

    for writer in (check, fit, laws, report, plot, export, reproduce):
        writer.add_argument(
            "--overwrite",
            action="store_true",
            help="replace a file even if it is not the earlier result for this input",
        )
    return top


def _add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", help="a bundled name or a path; further .xml files may follow")
    command.add_argument(
        "settings", nargs="*", metavar="KEY=VALUE", help="as in a study: params.mu=2"
    )


def _add_fit_options(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("model", help="a bundled name or a path")
    fit.add_argument("data", type=Path, help="a CSV or Excel file; further ones may follow")
    fit.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="as in a study: params.mu=2")
    for flag, shape, purpose in (
        ("--free", "NAME", "the parameters to estimate; default: all that the data bear on"),
        ("--exact", "STATE", "the states whose times of entry are recorded, or 'all'"),
    ):
        fit.add_argument(flag, action="extend", nargs="+", default=[], metavar=shape, help=purpose)
    _add_data_options(fit)
    fit.add_argument("--plot", type=Path, metavar="FILE", help="draw observed against expected")
    fit.add_argument("-o", "--out", type=Path, help="default: DATA.fit.json, in this folder")


def _add_data_options(command: argparse.ArgumentParser) -> None:
    for flag, shape, purpose in (
        ("--columns", "ROLE=HEADING", "the file's own headings, such as unit=Pump or ignore=Shift"),
        ("--where", "HEADING=VALUE", "the rows to keep, such as Type=CM"),
        ("--units", "NAME", "all the units that were observed, or their number"),
    ):
        command.add_argument(
            flag, action="extend", nargs="+", default=[], metavar=shape, help=purpose
        )
    command.add_argument(
        "--observed", nargs=2, metavar=("START", "END"), help="the window that work orders cover"
    )
    command.add_argument(
        "--unknown-ages", action="store_true", help="the units were not new when first observed"
    )
    command.add_argument(
        "--level", type=float, default=0.95, help="of the intervals; default: 0.95"
    )
    command.add_argument("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")


def _add_targets(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--target",
        action="extend",
        nargs="+",
        default=[],
        help="such as 'mttf > 10 years' or 'SIL 2'; default: the study's",
    )


def _add_slice_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-m", "--measure", action="extend", nargs="+", metavar="NAME", help="default: all"
    )
    command.add_argument(
        "-s",
        "--select",
        action="extend",
        nargs="+",
        default=[],
        metavar="DIM=VALUE",
        help="take the nearest value; DIM=[a,b] takes several",
    )


def assignments(texts: Sequence[str]) -> dict[str, Any]:
    """KEY=VALUE arguments, with the values read as YAML."""
    from jaxrel.formats.strict_yaml import parse_yaml

    found = {}
    for text in texts:
        key, _, value = text.partition("=")
        if not key or not value:
            raise JaxrelError(f"expected KEY=VALUE, not '{text}'")
        is_structured = (
            value[0] in "[{" or value.replace(".", "").replace("-", "").replace("+", "").isalnum()
        )
        found[key] = parse_yaml(value, key).plain() if is_structured else value
    return found


def model_settings(texts: Sequence[str], *further: str) -> dict[str, Any]:
    """Dotted KEY=VALUE arguments, as options of `load_model`."""
    from jaxrel.study.keys import MODEL_KEYS

    keys = ("params", *MODEL_KEYS, *further)
    settings: dict[str, Any] = {}
    for dotted, value in assignments(texts).items():
        # A fault tree's names may have dots of their own.
        *path, last = dotted.split(".", 1 if dotted.startswith(("params.", "constants.")) else -1)
        if (root := [*path, last][0]) not in keys:
            raise JaxrelError(f"{unknown('key', root, keys)} For a parameter: params.{root}=VALUE.")
        section = settings
        for key in path:
            section = section.setdefault(key, {})
        section[last] = value
    return settings
