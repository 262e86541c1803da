"""The share of units that still work, as the lives show it without any model."""

import numpy as np

from jaxrel.formats.field_data.records import Lives
from jaxrel.model.chain import Reals

_MOST_ROUNDS, _SETTLED = 2000, 1e-7
_MOST_TIMES = 500  # of Turnbull's estimate; beyond this, the spans are widened to a grid


def observed_survival(lives: Lives) -> tuple[str, Reals, Reals]:
    """The estimate's name, some times, and its value just after each."""
    if (lives.after < lives.time).any():
        return "Turnbull", *_turnbull(lives)
    times, place = np.unique(lives.time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, lives.number)[::-1])[::-1]
    failures = np.bincount(place, lives.number * lives.failed)
    steps = np.unique(np.r_[np.flatnonzero(failures), len(times) - 1])
    return "Kaplan-Meier", times[steps], np.cumprod(1 - failures / at_risk)[steps]


def _turnbull(lives: Lives) -> tuple[Reals, Reals]:
    """Each life is shared out over the times at which it may have ended, in proportion to the
    present estimate, until that no longer changes."""
    times = np.unique(np.r_[lives.after, lives.time])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    last = np.where(lives.failed, np.searchsorted(times, lives.time), len(times))
    first = np.minimum(np.searchsorted(times, lives.after, side="right"), last)
    spans, span_of = np.unique(first * (len(times) + 1) + last, return_inverse=True)
    first, last = np.divmod(spans, len(times) + 1)
    shares = np.bincount(span_of, lives.number) / lives.number.sum()
    masses = np.full(len(times) + 1, 1 / (len(times) + 1))
    for _ in range(_MOST_ROUNDS):
        totals = np.r_[0, np.cumsum(masses)]
        claims = shares / (totals[last + 1] - totals[first])
        changes = np.bincount(first, claims, len(totals)) - np.bincount(
            last + 1, claims, len(totals)
        )
        before, masses = masses, masses * np.cumsum(changes)[:-1]
        if np.abs(masses - before).max() < _SETTLED:
            break
    return times, np.maximum(1 - np.cumsum(masses)[:-1], 0)
