"""What a set of data gives to a fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.model.chain import Reals

Values = Mapping[str, float]  # of every parameter


class Score(NamedTuple):
    """A log likelihood, and its derivatives by the free parameters."""

    value: float
    slopes: Reals


class Evidence(ABC):
    used: set[str]  # the parameters that it depends on

    @abstractmethod
    def score(self, values: Values, free: tuple[str, ...]) -> Score:
        """It is not finite where the values are invalid, or the data impossible."""

    @abstractmethod
    def check(self, values: Values, free: tuple[str, ...]) -> dict[str, Any]:
        """Observed against expected; see `check_of`."""

    @abstractmethod
    def refuse_impossible(self, points: Sequence[Values], free: tuple[str, ...]) -> None:
        """Name a row that has no chance at any of these points."""

    def guide(self, values: Values, free: tuple[str, ...]) -> Score:
        """A rougher score, whose maximum is easy to find and a good start."""
        return self.score(values, free)

    def refine(self, values: Values, free: tuple[str, ...]) -> bool:
        """Whether the score was too rough at these values. It is finer from now on."""
        return False


def check_of(
    title: str, labels: Sequence[str], observed: Any, expected: Any, **more: Any
) -> dict[str, Any]:
    rows = zip(labels, np.asarray(observed, float).tolist(), np.asarray(expected, float).tolist())
    return {"title": title, "rows": [list(row) for row in rows], **more}


def with_findings(check: dict[str, Any], findings: Sequence[tuple[str, bool]]) -> dict[str, Any]:
    """Each is a sentence, and whether it speaks against the model."""
    return check | {"tests": [*check.get("tests", ()), *map(list, findings)]} if findings else check


def padded(times: Reals, least: int = 64) -> Reals:
    """To a power of two, so that data of like size share a compiled program."""
    return np.pad(times, (0, max(least, 1 << (len(times) - 1).bit_length()) - len(times)), "edge")
