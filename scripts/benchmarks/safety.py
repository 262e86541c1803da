"""What partial tests cost a safety loop."""

from typing import Any

import numpy as np

import jaxrel
from benchmarks.harness import Contest, Side

_POINTS = 256


def _loop(**of_the_valves: Any) -> jaxrel.Model:
    """The manual's trip, with a 2oo3 sensor, a logic solver and a 1oo2 valve."""
    voted = {"hidden_common_cause": "5 %", "mttr": "8 h"}
    sensor = {"count": 3, "needed": 2, "failure": "1000 FIT", "hidden_failure": "300 FIT"}
    logic = {"failure": "500 FIT", "hidden_failure": "10 FIT", "mttr": "8 h"}
    valve = {"count": 2, "hidden_failure": "valve_du", "proof_test_coverage": "90 %"}
    groups = {
        "sensor": sensor | voted | {"test_interval": "2 years"},
        "logic": logic | {"test_interval": "5 years"},
        "valve": valve | voted | {"test_interval": "1 year", "overhaul_interval": "10 years"},
    }
    groups["valve"] |= of_the_valves
    return jaxrel.build_model(
        safety="low_demand", parameters={"valve_du": "2000 FIT"}, components={"groups": groups}
    )


def partial_tests_row() -> Contest:
    points = {"valve_du": np.geomspace(2e-7, 5e-6, _POINTS)}

    def side(model: jaxrel.Model) -> Side:
        return Side(_POINTS, lambda: jaxrel.sweep(model, "pfd_avg", points=points), None)

    return Contest(
        f"a three-part loop with quarterly partial tests, {_POINTS} points",
        "jaxrel, the loop without them",
        side(_loop(partial_test={"every": "3 months", "coverage": "60 %"})),
        side(_loop()),
        target=0.5,
        tolerance=0,
    )
