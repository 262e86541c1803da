"""`jaxrel show`: the summary that also ends a run."""

from pathlib import Path

from jaxrel.analysis.summary import Tally, summarise
from jaxrel.cli.console import figure, print_table
from jaxrel.cube.reading import open_cube
from jaxrel.measures.status import EXPLANATIONS

_MOST_RANKED = 8


def show(path: Path) -> None:
    with open_cube(path) as cube:
        summary = summarise(cube)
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
    print(f"Cube: {path} ({path.stat().st_size / 1e6:,.2f} MB)")


def _gaps(tally: Tally, points: int, flagged: int) -> str:
    undefined = tally.missing - flagged * (tally.count + tally.missing) // points
    return f"{undefined:,} undefined (NaN)" if undefined > 0 else ""
