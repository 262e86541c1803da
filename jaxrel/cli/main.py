"""The `jaxrel` command. Each command imports what it needs, so the light ones start fast."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxrel.errors import JaxrelError
from jaxrel.version import __version__

_USER_MISTAKE = 2
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxrel",
        description="Batch reliability and sensitivity analysis of Markov models.",
        epilog="Try: jaxrel run experiment=standby_sensitivity",
    )
    parser.add_argument("--version", action="version", version=f"jaxrel {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands.add_parser("run", help="run a study or an experiment, and write its cube")
    commands.add_parser("list", help="list the bundled models, experiments and measures")
    check = commands.add_parser("check", help="audit a model")
    check.add_argument("model", help="a bundled name or a path")
    show = commands.add_parser("show", help="summarise a cube")
    show.add_argument("cube", type=Path)
    return parser


def _dispatch(arguments: Sequence[str]) -> None:
    if arguments[:1] == ["run"]:
        from jaxrel.cli.hydra_app import launch
        from jaxrel.cli.run import run_study

        return launch(run_study, arguments[1:])
    parser = _parser()
    options = parser.parse_args(arguments)
    match options.command:
        case "list":
            from jaxrel.cli.listing import list_bundled

            list_bundled()
        case "check":
            from jaxrel.cli.check import check

            check(options.model)
        case "show":
            from jaxrel.cli.show import show

            show(options.cube)
        case _:
            parser.print_help()
    return None


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except JaxrelError as error:
        print(f"jaxrel: error: {error}", file=sys.stderr)
        sys.exit(_USER_MISTAKE)
    except KeyboardInterrupt:
        print("jaxrel: interrupted", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        # The reader, such as `head`, has gone; keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
