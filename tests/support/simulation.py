"""A discrete-event simulation of a chain with clocks. It shares no code with jaxrel."""

import math
import random


def sampler(law, rng):
    kind = law["law"]
    return {
        "exponential": lambda: rng.expovariate(law["rate"]),
        "deterministic": lambda: law["value"],
        "erlang": lambda: sum(
            rng.expovariate(law["stages"] / law["mean"]) for _ in range(law["stages"])
        ),
        "gamma": lambda: rng.gammavariate(law["shape"], law["scale"]),
        "weibull": lambda: rng.weibullvariate(law["scale"], law["shape"]),
        "lognormal": lambda: rng.lognormvariate(law["mu"], law["sigma"]),
        "uniform": lambda: rng.uniform(law["low"], law["high"]),
        "hyperexponential": lambda: rng.expovariate(
            rng.choices(law["rates"], law["probabilities"])[0]
        ),
    }[kind]


def histories(transitions, laws, up, horizon, count, seed):
    """For each run: the time of the first failure, whether it is down at the horizon, and the
    number of failures by then. A run starts in the first up state."""
    rng = random.Random(seed)
    draw = {event: sampler(law, rng) for event, law in laws.items()}
    for _ in range(count):
        state, now, alarms, first, is_down, failures = up[0], 0.0, {}, math.inf, None, 0
        while is_down is None or first == math.inf:
            here = [move for move in transitions if move["from"] == state]
            events = sorted({move["event"] for move in here if "event" in move})
            alarms = {event: alarms.get(event) or now + draw[event]() for event in events}
            now, move = min(
                (
                    (alarms[m["event"]] if "event" in m else now + rng.expovariate(m["rate"]), m)
                    for m in here
                ),
                key=lambda pair: pair[0],
            )
            if "event" in move:
                options = [m for m in here if m.get("event") == move["event"]]
                [move] = rng.choices(options, [m.get("probability", 1) for m in options])
            alarms = {
                e: at
                for e, at in alarms.items()
                if e != move.get("event") and not laws[e].get("restart")
            }
            if now > horizon and is_down is None:
                is_down = state not in up
            if state in up and move["to"] not in up:
                first, failures = min(first, now), failures + (now <= horizon)
            state = move["to"]
        yield first, is_down, failures
