"""A fit's estimates and checks, as tables of text."""

import math
from collections.abc import Iterator, Sequence

from jaxrel.formats.fits import Fit, tests_of
from jaxrel.views.tables import Table
from jaxrel.views.wording import figure

_RARE = 1e-3  # the chance of a count so far out, at which it is pointed out
_MOST_ROWS = 60


def estimate_table(fit: Fit) -> Table:
    tangled = {name for group in fit.unidentified for name in group}
    rows: list[Sequence[str]] = [
        (
            name,
            "undetermined" if name in tangled else figure(value, 4),
            *(figure(x, 4) for x in fit.intervals[name]),
            fit.units[name],
        )
        for name, value in fit.params.items()
    ]
    caption = (
        f"Estimates for {fit.model}, with {100 * fit.level:g}% profile-likelihood intervals "
        f"(log likelihood {fit.log_likelihood:.6f}, AIC {fit.aic:.2f})"
    )
    return Table(caption, ("parameter", "estimate", "low", "high", "unit"), rows)


def check_tables(fit: Fit) -> Iterator[Table]:
    for check in fit.checks:
        is_count = "curves" not in check
        rows: list[Sequence[str]] = [
            (
                label,
                figure(seen, 9 if is_count else 4),
                figure(due, 4),
                _verdict(seen, due) * is_count,
            )
            for label, seen, due in check["rows"][:_MOST_ROWS]
        ]
        yield Table(check["title"], ("", "observed", "expected", "remark"), rows)
    tests: list[Sequence[str]] = [(f"{x[0].upper()}{x[1:]}.",) for x, _ in tests_of(fit)]
    yield from [Table("Tests", ("",), tests)] * bool(tests)


def ranking_table(subject: str, fits: Sequence[Fit]) -> Table:
    def estimates(fit: Fit) -> str:
        return "; ".join(
            f"{name} {figure(x, 4)} ({' to '.join(figure(y, 3) for y in fit.intervals[name])})"
            for name, x in fit.params.items()
        )

    rows: list[Sequence[str]] = [
        (x.model, f"{x.aic:.1f}", f"{x.aic - fits[0].aic:.1f}", estimates(x))
        if x.converged
        else (x.model, "", "", "it could not be fitted")
        for x in fits
    ]
    caption = (
        f"Laws of the {subject}, in hours. A gap in AIC of under 2 does not tell two laws apart"
    )
    return Table(
        caption, ("law", "AIC", "gap", f"estimates ({100 * fits[0].level:g}% intervals)"), rows
    )


def _verdict(observed: float, expected: float) -> str:
    from scipy import stats  # it is slow to import

    if not math.isfinite(expected):
        return ""
    if stats.poisson.sf(observed - 1, expected) < _RARE:
        return "far too many for this model"
    return "far too few for this model" * bool(stats.poisson.cdf(observed, expected) < _RARE)
