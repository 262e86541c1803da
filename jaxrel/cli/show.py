"""`jaxrel show`: the summary that also ends a run."""

from pathlib import Path

from jaxrel.analysis.summary import Tally, summarise
from jaxrel.cli.console import figure, print_table
from jaxrel.cube.merging import merge
from jaxrel.cube.parts import Parts, study_folders
from jaxrel.cube.reading import open_cube
from jaxrel.errors import JaxrelError, ranges_text, size_text
from jaxrel.measures.status import EXPLANATIONS

_MOST_RANKED = 8


def merge_and_show(path: Path, overwrite: bool) -> None:
    print(f"Merged {path}." if merge(path, overwrite=overwrite) else f"{path} is up to date.")
    show(path)


def show(path: Path) -> None:
    unfinished = study_folders(path)
    for folder in unfinished:
        _show_progress(path, Parts.open(folder))
    if path.exists() or not unfinished:
        _show_summary(path)


def _show_progress(path: Path, parts: Parts) -> None:
    layout, present = parts.layout, parts.present()
    done = sum(map(layout.tiling.points, present))
    share = f"{done:,} of {layout.points:,} points ({100 * done // layout.points}%)"
    print(f"{path} is unfinished: {share}, {len(present):,} of {len(layout.tiling):,} chunks.")
    waiting = [k for k in range(parts.plan.shards) if not present.issuperset(parts.share(k))]
    if not waiting:
        print(f"Every chunk is there. Finish it with: jaxrel merge {path}")
    elif parts.plan.shards > 1:
        print(f"Unfinished shards: {ranges_text(waiting)} (of {parts.plan.shards}).")
    else:
        print("If nothing is at work on it, run the study again to resume.")


def _show_summary(path: Path) -> None:
    with open_cube(path) as cube:
        try:
            summary = summarise(cube)
        except OSError as error:
            raise JaxrelError(
                f"{path} is damaged ({error}). Run its study again with overwrite=true."
            ) from None
        points = cube["status"].size
        sizes = ", ".join(f"{dim} {size:,}" for dim, size in cube.sizes.items())
        print(f"{cube.attrs['model_name']}: {points:,} point{'s' * (points != 1)}", end="")
        print(f" ({sizes})\n" if sizes else "\n")
        units = {name: cube[name].attrs.get("units", "1") for name in summary.ranges}
        device = cube.attrs["device"]
        conserves = cube.attrs["conserves_probability"]

    flagged = sum(summary.flagged.values())
    print_table(
        ("measure", "min", "max", "", ""),
        (
            (
                name,
                figure(t.low),
                figure(t.high),
                units[name] * (units[name] != "1"),
                _gaps(t, points, flagged),
            )
            for name, t in summary.ranges.items()
        ),
    )
    if summary.rankings:
        print("Parameters ranked by elasticity (% change of a measure per % change of each):")
        print_table(
            ("measure", "parameter", "mean size", "min", "max"),
            (
                (
                    measure * (rank == 0),
                    name,
                    *(f"{x + 0.0:.3g}" for x in (t.mean_size, t.low, t.high)),
                )
                for measure, ranking in summary.rankings.items()
                for rank, (name, t) in enumerate(list(ranking.items())[:_MOST_RANKED])
            ),
        )
    reasons = "; ".join(f"{n:,}: {EXPLANATIONS[status]}" for status, n in summary.flagged.items())
    print(f"Flagged points: {flagged:,}" + (f", which are NaN ({reasons})" if flagged else ""))
    if not conserves:
        print("Note: the model states its outflows, and does not conserve probability.")
    print(f"Device: {device}")
    print(f"Cube: {path} ({size_text(path.stat().st_size)})")


def _gaps(tally: Tally, points: int, flagged: int) -> str:
    undefined = tally.missing - flagged * (tally.count + tally.missing) // points
    return f"{undefined:,} undefined (NaN)" if undefined > 0 else ""
