"""Where jobs run, and what each asks for."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from jaxrel.errors import JaxrelError, unknown

_DURATION = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")
_SIZE = re.compile(r"(\d+\.?\d*) *([KMGT])(?:i?B)?", re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    """None leaves the choice to Slurm."""

    scheduler: str
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    constraint: str | None = None
    time: int | None = None  # minutes
    memory_gb: float | None = None
    cpus: int | None = None
    gpus: int | str | None = None
    throttle: int | None = None
    max_requeues: int | None = None
    warning_seconds: int | None = None
    setup: list[str] | None = None
    extra: Mapping[str, Any] | None = None
    merge: Mapping[str, Any] = field(default_factory=dict)

    @property
    def for_merge(self) -> "Site":
        changes: dict[str, Any] = {"gpus": 0, **self.merge}
        changes["partition"] = changes.get("partition") or self.partition
        return replace(self, **changes)


def minutes_of(given: Any) -> int:
    """From minutes, or any of Slurm's forms: M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    if _is_number(given) and given > 0:
        return math.ceil(float(given))
    if match := _DURATION.fullmatch(str(given).strip()):
        days, *clock = match.groups()
        units = (3600, 60, 1) if days or clock[2] else (60, 1)
        seconds = 86400 * int(days or 0) + sum(int(x or 0) * unit for x, unit in zip(clock, units))
        if seconds:
            return math.ceil(seconds / 60)
    raise ValueError("minutes above 0, or a time such as 02:30:00 or 1-12")


def _gigabytes(given: Any) -> float:
    if _is_number(given) and given >= 0:
        return float(given)
    if match := _SIZE.fullmatch(str(given).strip()):
        return float(match[1]) * 1024.0 ** ("KMGT".index(match[2].upper()) - 2)
    raise ValueError("gigabytes, or a size such as 4G or 500M")


def _is_number(given: Any) -> bool:
    return type(given) in (int, float) and math.isfinite(given)


def _whole(least: int, given: Any) -> int:
    if _is_number(given) and given >= least and given % 1 == 0:
        return int(given)
    raise ValueError(f"a whole number of at least {least}")


def _gpus(given: Any) -> int | str:
    return str(given) if re.fullmatch(r"[\w.-]+:\d+", str(given)) else _whole(0, given)


def _name(given: Any) -> str:
    if isinstance(given, Mapping | list | bool) or "\n" in str(given):
        raise ValueError("one name")
    return str(given)


def _lines(given: Any) -> list[str]:
    lines = [given] if isinstance(given, str) else given
    if not isinstance(lines, list) or not all(isinstance(line, str) for line in lines):
        raise ValueError("a list of shell lines")
    return lines


def _options(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError("a mapping of keys to values")
    return dict(given)


_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("scheduler", "partition", "account", "qos", "constraint"), _name),
    "time": minutes_of,
    "memory_gb": _gigabytes,
    "gpus": _gpus,
    **dict.fromkeys(("cpus", "throttle"), partial(_whole, 1)),
    **dict.fromkeys(("max_requeues", "warning_seconds"), partial(_whole, 0)),
    "setup": _lines,
    **dict.fromkeys(("extra", "merge"), _options),
}


def _read(given: Mapping[str, Any], *path: str) -> dict[str, Any]:
    found = {}
    for key, value in given.items():
        if key not in _READERS:
            raise JaxrelError(unknown("key of a site", key, _READERS), (*path, key))
        try:
            found[key] = None if value is None else _READERS[key](value)
        except ValueError as wanted:
            message = f"{'.'.join(path)}.{key} must be {wanted}, not {value!r}"
            raise JaxrelError(message, (*path, key)) from None
    return found


def site_from(given: Any) -> Site:
    if not isinstance(given, Mapping) or "scheduler" not in given:
        raise JaxrelError("say where to run: site=local, site=slurm or site=slurm_gpu")
    if given["scheduler"] not in ("local", "slurm"):
        raise JaxrelError(unknown("scheduler", given["scheduler"], ("local", "slurm")))
    keys = _read(given, "site")
    keys["merge"] = _read(keys.get("merge") or {}, "site", "merge")
    return Site(**keys)
