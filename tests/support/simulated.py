"""Hold simulated results against values that are known in another way."""

import math

import numpy as np

_STANDARD_ERRORS = 4


def assert_near(cube, name, expected, most_error=0.1):
    """Within its own error, which must itself be small."""
    found, error = (np.asarray(cube[x + name]) for x in ("", "se_"))
    assert np.all(abs(found - expected) <= _STANDARD_ERRORS * error), (name, found, error, expected)
    assert np.all(error <= most_error * np.abs(expected)), (name, error, expected)


def paired_plant(units=40, crews=3):
    """Weibull lives and lognormal repairs, which wait in turn. Pairs are in series."""
    repair = {"law": "lognormal", "mu": "log(repair)", "sigma": 0.8}
    groups = {
        f"u{k}": {
            "life": {"law": "weibull", "shape": 2, "scale": x},
            "repair": repair,
            "crew": "all",
        }
        for k, x in enumerate(np.linspace(2000, 9000, units).tolist())
    }
    structure = " and ".join(f"(u{k} or u{k + 1})" for k in range(0, units, 2))
    shared = {"all": {"count": "crews", "order": "first_come"}}
    return {
        "constants": {"crews": crews},
        "parameters": {"repair": 60},
        "components": {"groups": groups, "crews": shared, "structure": structure},
    }


def downtime_of_paired_plant(rng, units, crews, end):
    """One history, as a share of the time. It shares no code with jaxrel."""
    scales = np.linspace(2000, 9000, units)
    due, is_down, free = scales * rng.weibull(2, units), np.zeros(units, bool), np.zeros(crews)
    now, lost = 0.0, 0.0
    while now < end:
        unit = due.argmin()
        lost += (min(due[unit], end) - now) * (is_down[::2] & is_down[1::2]).any()
        now, is_down[unit] = due[unit], not is_down[unit]
        if is_down[unit]:
            crew = free.argmin()
            due[unit] = free[crew] = max(now, free[crew]) + rng.lognormal(math.log(60), 0.8)
        else:
            due[unit] = now + scales[unit] * rng.weibull(2)
    return lost / end
