"""The `jaxrel` command. Each command imports what it needs, so the light ones start fast."""

import argparse
import gc
import io
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from jaxrel.cli.arguments import assignments, model_settings, parser
from jaxrel.cli.exiting import run_command
from jaxrel.cli.resources import keep_to_own_share
from jaxrel.cube.outputs import Output
from jaxrel.errors import JaxrelError

if TYPE_CHECKING:
    from jaxrel.model.model import Model
    from jaxrel.model.source import ModelOptions

_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def _list(options: argparse.Namespace) -> None:
    from jaxrel.cli.listing import list_bundled

    list_bundled()


def _check(options: argparse.Namespace) -> None:
    from jaxrel.cli.check import check

    # With the diagram on the standard output, what was read must go elsewhere.
    with redirect_stdout(sys.stderr if options.diagram == "-" else sys.stdout):
        model = _model(options)
    diagram = options.diagram and Output(Path(options.diagram), options.overwrite, [options.model])
    check(model, diagram, options.kind)


def _importance(options: argparse.Namespace) -> None:
    from jaxrel.cli.blocks import print_importance

    print_importance(_model(options), options.time, options.most)


def _cut_sets(options: argparse.Namespace) -> None:
    from jaxrel.cli.blocks import print_cut_sets

    print_cut_sets(_model(options), options.time, options.most)


def _model(options: argparse.Namespace) -> "Model":
    from jaxrel.formats.loading import load_with
    from jaxrel.formats.properties.reading import properties_record

    files = [x for x in options.settings if "=" not in x and x.lower().endswith((".xml", ".gz"))]
    settings = model_settings([x for x in options.settings if x not in files], "properties")
    if "properties" in settings:
        settings["properties"] = properties_record(settings["properties"])
    return load_with([options.model, *files], cast("ModelOptions", settings))


def _fit(options: argparse.Namespace) -> None:
    from jaxrel.cli.fit import fit_and_show

    fit_and_show(options)


def _rank_laws(options: argparse.Namespace) -> None:
    from jaxrel.cli.fit import rank_and_show

    rank_and_show(options)


def _show(options: argparse.Namespace) -> None:
    from jaxrel.cli.show import show

    show(options.cube, options.target)


def _merge(options: argparse.Namespace) -> None:
    from jaxrel.cli.show import merge_and_show

    merge_and_show(options.cube, options.overwrite)


def _cancel(options: argparse.Namespace) -> None:
    from jaxrel.cli.jobs import cancel

    cancel(options.cube)


def _plot(options: argparse.Namespace) -> None:
    from jaxrel.views.plots.panels import plot

    out = _beside(options.cube, options, ".png")
    chosen: dict[str, Any] = {"kind": options.kind, "x": options.x, "title": options.title}
    plot(options.cube, options.measure, select=assignments(options.select), out=out, **chosen)
    print(f"Plot: {out}")


def _export(options: argparse.Namespace) -> None:
    from jaxrel.cli.export import export_model, export_slice
    from jaxrel.study.study_file import is_cube

    if is_cube(source := Path(options.source)):
        export_slice(
            source,
            options.measure,
            assignments(options.select),
            _beside(source, options, ".csv"),
        )
    else:
        out = options.out and Output(options.out, options.overwrite, [options.source])
        export_model(options.source, model_settings(options.settings), out)


def _report(options: argparse.Namespace) -> None:
    from jaxrel.views.report.sections import report

    out = _beside(options.cube, options, ".html")
    report(options.cube, out, against=options.against, targets=options.target)
    print(f"Report: {out}")


def _compare(options: argparse.Namespace) -> None:
    from jaxrel.analysis.cubes.differences import aligned, difference_ranges
    from jaxrel.cli.show import print_findings
    from jaxrel.cube.reading import open_cube
    from jaxrel.views.tables import difference_table

    with open_cube(options.cube) as first, open_cube(options.second) as second:
        print_findings(difference_table(difference_ranges(*aligned(first, second))))


def _beside(cube: Path, options: argparse.Namespace, suffix: str) -> Output:
    from jaxrel.study.study_file import is_cube

    if (out := options.out) is not None and is_cube(out):
        raise JaxrelError(f"{out} is a cube's name; give one that ends in {suffix}")
    return Output(out or cube.with_suffix(suffix), options.overwrite, [cube])


def _reproduce(options: argparse.Namespace) -> None:
    from jaxrel.papers.reproduction import reproduce

    reproduce(options.paper, options.out, options.overwrite)


_COMMANDS = {
    "list": _list,
    "check": _check,
    "importance": _importance,
    "cut-sets": _cut_sets,
    "cut_sets": _cut_sets,
    "fit": _fit,
    "rank-laws": _rank_laws,
    "rank_laws": _rank_laws,
    "show": _show,
    "merge": _merge,
    "cancel": _cancel,
    "plot": _plot,
    "report": _report,
    "compare": _compare,
    "export": _export,
    "reproduce": _reproduce,
}


def _dispatch(arguments: Sequence[str]) -> None:
    if arguments[:1] == ["run"]:
        from jaxrel.cli.hydra_app import launch
        from jaxrel.cli.run import run_study

        if any(argument.startswith("site=") for argument in arguments):
            raise JaxrelError("a site is for `jaxrel submit`; `jaxrel run` computes here")
        launch(run_study, arguments[1:])
    elif arguments[:1] == ["submit"]:
        from jaxrel.cli.hydra_app import launch
        from jaxrel.cli.submit import submit_study

        launch(submit_study, arguments[1:])
    elif arguments:
        options = parser().parse_args(arguments)
        _COMMANDS[options.command](options)
    else:
        parser().print_help()


def start() -> None:
    """As a program. Imports and tracing make very many objects that live to the end, so the
    collector of cycles seldom runs, and leaves them alone at the exit."""
    keep_to_own_share()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the letters of some name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> None:
    run_command(lambda: _dispatch(list(sys.argv[1:] if arguments is None else arguments)))
