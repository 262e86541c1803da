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
    late = lives.entry > 0
    unseen_until = np.searchsorted(times, lives.entry[late], side="right")
    unseen = np.bincount(unseen_until, lives.number[late], len(times) + 1)[1:]
    at_risk = np.cumsum((np.bincount(place, lives.number) - unseen)[::-1])[::-1]
    failures = np.bincount(place, lives.number * lives.failed)
    steps = np.unique(np.r_[np.flatnonzero(failures), len(times) - 1])
    return "Kaplan-Meier", times[steps], np.cumprod(1 - failures / np.maximum(at_risk, 1))[steps]


def _turnbull(lives: Lives) -> tuple[Reals, Reals]:
    """Each life is shared out over the times at which it may have ended, in proportion to the
    present estimate, until that no longer changes. A late entry also stands for the lives that
    ended too early to be seen."""
    times = np.unique(np.r_[lives.after, lives.time, lives.entry[lives.entry > 0]])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    last = np.where(lives.failed, np.searchsorted(times, lives.time), len(times))
    first = np.minimum(np.searchsorted(times, lives.after, side="right"), last)
    spans, span_of = np.unique(first * (len(times) + 1) + last, return_inverse=True)
    first, last = np.divmod(spans, len(times) + 1)
    shares = np.bincount(span_of, lives.number) / lives.number.sum()
    gate = np.minimum(
        np.searchsorted(times, lives.entry, "right") * (lives.entry > 0), first[span_of]
    )
    entering = np.bincount(gate, lives.number, len(times) + 1) / lives.number.sum()
    masses = (np.arange(len(times) + 1) >= gate.min()) / (len(times) + 1 - gate.min())
    for _ in range(_MOST_ROUNDS):
        totals = np.r_[0, np.cumsum(masses)]
        claims = shares / (totals[last + 1] - totals[first])
        changes = np.bincount(first, claims, len(totals)) - np.bincount(
            last + 1, claims, len(totals)
        )
        whole = entering / np.maximum(totals[-1] - totals[:-1], 1e-300)
        unseen = whole.sum() - np.cumsum(whole)
        before, masses = masses, masses * (np.cumsum(changes)[:-1] + unseen) / whole.sum()
        if np.abs(masses - before).max() < _SETTLED:
            break
    return times, np.maximum(1 - np.cumsum(masses)[:-1], 0)
