"""Spoil a clean table, read it, and hold the result against what the clean one says."""

import tempfile
import traceback
import warnings
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

import jaxrel
from jaxrel.formats.field_data import logs, orders, records
from jaxrel.formats.field_data.sheet import read_sheet
from jaxrel.formats.tables.points import read_points
from tests.stress.drawing import pick
from tests.stress.tables.clean import KINDS, saved
from tests.stress.tables.spoilers import DOUBTFUL, ORDINARY

GOOD = ("read", "refused by name", "warned of")


@cache
def _pump():
    moves = [("running", "broken", "c * lam"), ("broken", "running", "1 / mttr")]
    parameters = {"lam": "1e-4 / h", "mttr": "8 h", "c": "99 %"}
    return jaxrel.build_model(
        parameters=parameters, up=["running"], down=["broken"], transitions=moves
    )


def _read(draft, paths):
    """In the form of the draft's `truth`."""
    if draft.kind == "transitions":
        model = jaxrel.load_model(paths[0], up=["new"])
        moves, names = model.chain.transitions, np.array(model.states)
        rates = moves.factor * model.chain.atom_values()[moves.atom]
        return [rate for *_, rate in sorted(zip(names[moves.source], names[moves.target], rates))]
    if draft.kind == "points":
        found = read_points(paths[0], _pump())
        return np.concatenate([found[name] for name in ("lam", "mttr", "c")])
    sheets = [read_sheet(path, draft.options) for path in paths]
    if draft.kind == "lives":
        found = records.read_lives(sheets[0], _pump(), None)
        return np.ravel(sorted(zip(found.time.round(6), found.failed, found.number)))
    if draft.kind == "counts":
        found = records.read_counts(sheets[0], _pump())
        return [found.events.sum(), found.exposure.sum()]
    if draft.kind == "orders":
        given = orders.Observation(["2025-01-01", "2026-01-01"], {"type": "CM"})
        steps = [orders.read_orders(sheets[0], _pump(), given)]
    else:
        steps = logs.read_steps(sheets, _pump().chain, None, is_complete=True)
    source, target, span = (np.concatenate(x) for x in zip(*(own[2:5] for own in steps)))
    return [*np.bincount(source, span, 2), *np.bincount(source, source != target, 2)]


def run_trial(seed):
    """The kind of table, the verdict, and what was done and came of it."""
    rng = np.random.default_rng(seed)
    draft, causes = pick(rng, KINDS)(rng), None
    spoilers = [pick(rng, DOUBTFUL[draft.kind])] * (rng.random() < 0.5)
    if spoilers:
        causes = spoilers[0](draft, rng)
    for spoiler in [pick(rng, ORDINARY[draft.kind]) for _ in range(rng.integers(1, 4))]:
        if not (draft.last_rows and spoiler.__name__ in ("numbered", "columns_reordered")):
            spoilers.append(spoiler)
            spoiler(draft, rng)
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True, action="always") as told,
    ):
        paths = saved(draft, Path(folder))
        try:
            found = np.asarray(_read(draft, paths), float)
            is_right = len(found) == len(draft.truth) and np.allclose(found, draft.truth, 1e-9, 0)
            verdict, detail = "read" if is_right else "misread", f"{found} for {draft.truth}"
            # 18,696 in a file with semicolons is a decimal, and no reader can know better.
            if not is_right and any("as a number in thousands" in str(x.message) for x in told):
                verdict = "warned of"
        except jaxrel.JaxrelError as error:
            is_named = any(
                str(cause).strip().lower() in str(error).lower() for cause in causes or ()
            )
            verdict, detail = "refused by name" if is_named else "refused", str(error)
        except Exception:
            verdict, detail = "traceback", traceback.format_exc(-2)
    return (
        draft.kind,
        verdict,
        f"table {seed} ({', '.join(x.__name__ for x in spoilers)}): {detail}",
    )


def report(seeds):
    counts = Counter()
    for kind, verdict, detail in map(run_trial, seeds):
        counts[kind, verdict if verdict in GOOD else "wrong"] += 1
        print(f"{verdict.upper()}: {detail}\n" * (verdict not in GOOD), end="", flush=True)
    print(f"{'tables':18}" + "".join(f"{x:>17}" for x in (*GOOD, "wrong")))
    for kind in sorted({kind for kind, _ in counts}):
        print(f"{kind:18}" + "".join(f"{counts[kind, x]:17,}" for x in (*GOOD, "wrong")))
    return all(verdict != "wrong" for _, verdict in counts)
