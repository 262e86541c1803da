"""Random systems, each as the sections of a model and as a `System` for the oracles."""

import itertools
import math
from dataclasses import replace

from tests.stress.system import FEE, Move, System

RATES = ["r0", "r1", "r2", "r3"]
PARAMETERS = {**dict.fromkeys(RATES, 1), "d": 1, "price": 1}


def pick(rng, options):
    return options[rng.integers(len(options))]


def _scaled(factor, name=None):
    return lambda p: factor * (p[name] if name else 1)


def draw_law(rng, kind):
    """As the oracles take it, and as a model states it. Its size is the parameter d."""
    shape = {"weibull": pick(rng, [0.7, 1.5, 4, 30]), "gamma": pick(rng, [0.5, 2, 5, 7.5, 40])}.get(
        kind
    )
    share, sigma = pick(rng, [0, 0.5, 0.96875]), pick(rng, [0.02, 0.3, 1])
    own, stated = {
        "exponential": ({}, {"mean": "d"}),
        "erlang": ({"stages": 2}, {"stages": 2, "mean": "d"}),
        "hyperexponential": ({}, {"probabilities": [0.75, 0.25], "rates": ["4 / d", "0.25 / d"]}),
        "deterministic": ({}, {"value": "d"}),
        "gamma": ({"shape": shape}, {"shape": shape, "scale": f"d / {shape}"}),
        "weibull": ({"shape": shape}, {"shape": shape, "scale": "d"}),
        "lognormal": ({"sigma": sigma}, {"mu": "log(d)", "sigma": sigma}),
        "uniform": ({"share": share}, {"low": f"{share} * d", "high": "d"}),
    }[kind]
    common = {"law": kind} | ({"restart": True} if rng.random() < 0.25 else {})
    return common | own, common | stated


def draw_chain(rng, size, kind=None):
    """`kind` is a law, or "periodic"."""
    ups = size - pick(rng, [1, 1, 2] if size > 2 else [1])
    ring = rng.permutation(size).tolist()
    pairs = list(itertools.pairwise([*ring, ring[0]]))[: size - (rng.random() < 0.2)]
    pairs += [rng.choice(size, 2, replace=False).tolist() for _ in range(rng.integers(size + 1))]
    clocked = (
        []
        if kind is None
        else ring[: size if kind == "periodic" else rng.integers(1, min(size, 3) + 1)]
    )
    moves, rows = [], []
    for k, (a, b) in enumerate(pairs):
        if a in clocked and k < size and kind != "periodic" and rng.random() < 0.5:
            continue  # so that some clocks are never dropped
        factor, name, is_paid = round(rng.uniform(0.5, 2), 6), pick(rng, RATES), k % 3 == 0
        moves.append(Move(a, b, _scaled(factor, name), is_paid=is_paid))
        rows.append(
            {
                "from": a,
                "to": b,
                "rate": f"{factor} * {name}",
                **({"event": "fix"} if is_paid else {}),
            }
        )
    for a in clocked:
        following = ring[(ring.index(a) + 1) % size]
        for b, share in pick(
            rng, [[(following, 1)], [(following, 0.25), (int(rng.integers(size)), 0.75)]]
        ):
            moves.append(Move(a, b, _scaled(share), rings=True, is_paid=True))
            rows.append({"from": a, "to": b, "probability": share, "event": "tick"})

    start = pick(rng, [{0: 1}, {0: 1}, {0: 1}, {size - 1: 1}, {0: 0.75, size - 1: 0.25}])
    earns = [k for k in range(size) if rng.random() < 0.5] or [0]
    events = sorted({row["event"] for row in rows if "event" in row})
    pay = [{"in": "up", "rate": 2}, {"in": earns, "rate": "price"}, {"per": events, "amount": FEE}]
    sections = {"up": list(range(ups)), "down": list(range(ups, size)), "transitions": rows}
    sections |= {"parameters": PARAMETERS, "initial": start, "rewards": {"pay": pay}}
    law = {}
    if kind == "periodic":
        law = {"law": "deterministic"}
        sections["durations"] = {"tick": law | {"value": "d", "periodic": True}}
    elif kind:
        law, stated = draw_law(rng, kind)
        sections["durations"] = {"tick": stated}
    return System([k < ups for k in range(size)], moves, start, law, earns), sections


def draw_components(rng, is_tested):
    """A group that may be proof-tested, in series or in parallel with a single unit."""
    count = int(rng.integers(1, 3 if is_tested else 5))
    needed, crews = (int(x) for x in rng.integers(1, count + 1, 2))
    beta, coverage = pick(rng, [0, 0.125]), pick(rng, [1, 0.75])
    is_cold, has_other = not is_tested and rng.random() < 0.4, not is_tested or count == 1
    structure = pick(rng, ["series", "parallel"])
    group = {"count": count, "needed": needed, "crews": crews, "failure": "r0", "repair": "r1"}
    group |= {"common_cause": beta, "spares": "cold" if is_cold else "hot"}
    group |= {"hidden_failure": "r2", "test_coverage": coverage} if is_tested else {}
    groups = {"g": group} | ({"other": {"failure": "r2", "repair": "r3"}} if has_other else {})
    components = {"groups": groups, "structure": structure} | (
        {"test_interval": "d"} if is_tested else {}
    )

    counts = itertools.product(range(count + 1), range(count * is_tested + 1), range(1 + has_other))
    number = {x: k for k, x in enumerate(x for x in counts if x[0] + x[1] <= count)}
    moves, is_up = [], []
    for (failed, hidden, other), k in number.items():
        working = count - failed - hidden
        parts = [working >= needed, *[not other] * has_other]
        is_up.append(all(parts) if structure == "series" else any(parts))
        steps = [
            (
                (failed + 1, hidden, other),
                (1 - beta) * (min(working, needed) if is_cold else working),
                "r0",
            ),
            ((failed + working, hidden, other), beta * bool(working), "r0"),
            ((failed - 1, hidden, other), min(failed, crews), "r1"),
            ((failed, hidden + 1, other), working * is_tested, "r2"),
            ((failed, hidden, 1 - other), has_other, "r3" if other else "r2"),
        ]
        moves += [
            Move(k, number[x], _scaled(n, name), is_paid=name == "r1") for x, n, name in steps if n
        ]
        for found in range(hidden + 1) if is_tested else ():
            chance = math.comb(hidden, found) * coverage**found * (1 - coverage) ** (hidden - found)
            moves.append(
                Move(k, number[failed + found, hidden - found, other], _scaled(chance), rings=True)
            )
    pay = [
        {"in": "up", "rate": 2},
        {"in": "down", "rate": "price"},
        {"per": "g_repair", "amount": FEE},
    ]
    law = {"law": "deterministic"} if is_tested else {}
    system = System(is_up, moves, {0: 1}, law, [k for k, up in enumerate(is_up) if not up])
    return system, {"parameters": PARAMETERS, "components": components, "rewards": {"pay": pay}}


def draw_large_chain(rng):
    """A small chain that drives stiff queues, which do not act on it. It has 1,000 to 8,000 states
    in PRISM's language, and the small chain's measures."""
    system, sections = draw_chain(rng, size := int(rng.integers(3, 7)))
    lines = ["ctmc", *(f"const double {name} = 1;" for name in RATES)]
    lines += [f"module main s : [0..{size - 1}];"]
    lines += [f"[] s={x['from']} -> {x['rate']} : (s'={x['to']});" for x in sections["transitions"]]
    lines += ["endmodule", f'label "up" = s < {sum(system.is_up)};']
    for k, top in enumerate(pick(rng, [[32, 32], [10, 10, 9], [3] * 5, [1] * 10])):
        pace, drift = 10 ** rng.uniform(-4, 2), 10 ** rng.uniform(-2, 2)
        lines += [
            f"module queue{k} x{k} : [0..{top}];",
            f"[] x{k} < {top} -> {pace * drift:.12f} * (1 + s) : (x{k}'=x{k} + 1);",
            f"[] x{k} > 0 -> {pace:.12f} * (1 + x{max(k - 1, 0)}) : (x{k}'=x{k} - 1);",
            "endmodule",
        ]
    return replace(system, start={0: 1}), "\n".join(lines)


def draw_points(rng, count, decades, zero=True):
    """Rates between these powers of ten, per cycle. The last point may have a zero rate."""
    points = []
    for _ in range(count):
        rates = {name: 10 ** rng.uniform(*decades) for name in RATES}
        points.append(rates | {"d": rng.uniform(0.5, 2), "price": rng.uniform(0.5, 2)})
    if zero and rng.random() < 0.6:
        points[-1][pick(rng, RATES)] = 0.0
    return points
