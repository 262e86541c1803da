"""What jaxrel tells users about their input: the error, the notice, and help in wording them."""

import difflib
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from itertools import groupby

_MOST_LISTED = 12
SIMULATE_INSTEAD = "A study can simulate it, as with simulate: {histories: 10000}"


class JaxrelError(ValueError):
    """Bad input. The message names the cause and, where there is one, the file and line.

    `key` is the path of the study entry at fault, so that a reader of study files can add its line.

    Example:
        >>> try:
        ...     jaxrel.sweep("duplex", "mtff")
        ... except jaxrel.JaxrelError as error:
        ...     print(str(error).split(".")[0])
        unknown measure 'mtff'
    """

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class NoExactMethodError(JaxrelError):
    """The model has a meaning, and can be simulated."""


def lacks_only_a_method(error: BaseException | None) -> bool:
    """Also after readers have put their lines in front of it."""
    while isinstance(error, JaxrelError) and not isinstance(error, NoExactMethodError):
        error = error.__context__
    return isinstance(error, NoExactMethodError)


class Notice(UserWarning):
    """The work goes on, but the user should know."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


# Who hears what was read. A command adds itself, as Hydra turns all loggers off.
listeners: list[Callable[[str], None]] = [logging.getLogger("jaxrel").info]


def inform(message: str) -> None:
    """Say what was read."""
    listeners[-1](message)


@contextmanager
def uninformed() -> Iterator[None]:
    listeners.append(lambda _: None)
    try:
        yield
    finally:
        listeners.pop()


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def listing(names: Iterable[object]) -> str:
    items = names if isinstance(names, Sequence) else list(names)
    rest = len(items) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + (f" and {rest} more" if rest > 0 else "")


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Word an unknown name, with the nearest valid one."""
    choices = list(valid)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
    known = f"Valid: {listing(choices)}." if choices else "There are none."
    return f"unknown {kind} '{name}'.{hint} {known}"


def size_text(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = max((k for k in range(len(units)) if size >= 999.5 * 1000 ** (k - 1)), default=0)
    return f"{size / 1000**power:.3g} {units[power]}"


def duration_text(seconds: float) -> str:
    if seconds > 3e7:
        return f"{seconds / 31_557_600:.2g} years"
    return f"{seconds:.2g} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))


def ranges_text(numbers: Iterable[int]) -> str:
    """As in 0-3, 7, 9."""
    ordered = enumerate(sorted(numbers))
    runs = [[n for _, n in run] for _, run in groupby(ordered, lambda pair: pair[1] - pair[0])]
    return listing(f"{run[0]}-{run[-1]}" if len(run) > 2 else listing(run) for run in runs)
