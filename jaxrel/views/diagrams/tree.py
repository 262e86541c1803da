"""The fault tree of a model's blocks or groups. A large one shows its top, and counts the rest."""

from collections import Counter, deque
from collections.abc import Mapping

from jaxrel.model.structures.plant import Plant
from jaxrel.solvers.logic.gates import (
    Condition,
    Gate,
    any_of,
    bottom_up,
    events_in,
    flattened,
    inputs_of,
)
from jaxrel.views.diagrams.sketch import DOWN, PLAIN, Arrow, Box, Sketch, wrapped
from jaxrel.views.wording import percent

_MOST_LEAVES, _MOST_INPUTS = 24, 10
_MOST_SIDE_BY_SIDE = 8
_MOST_NAMED = 2  # of the blocks in a branch that is not drawn
_CAUSE, _LEAST_CAUSE = "#fde3b8", 0.1


def _gate_text(gate: Gate) -> str:
    if gate.kind != "at least":
        return "NOT" if gate.kind == "not" else "XOR"
    return gate.junction.upper() or f"{gate.count} of {len(gate.inputs)}"


def _failures(plant: Plant) -> dict[str, str]:
    """How many of each block's units must fail."""
    if plant.components:
        sizes = {
            x.name: (x.count, x.needed) for x in plant.components.system.in_each_phase[0].groups
        }
    else:
        sizes = {name: (x.copies, x.needed) for name, x in plant.written[0].blocks.items()}
    return {x: f"{n - k + 1} of {n} failed" for x, (n, k) in sizes.items() if n > 1}


def fault_tree(plant: Plant, gains: Mapping[str, float] | None = None) -> Sketch:
    """`gains` are the shares of the downtime that perfect blocks would save. They choose what
    is drawn, if not everything can be."""
    gains, failures = gains or {}, _failures(plant)
    top = flattened(plant.fails)
    boxes, arrows, uses = [Box("system down", DOWN, is_bold=True)], [], Counter[str]()

    # A branch is best known by the blocks that no other has.
    mentions = Counter(x for node in bottom_up(top) for x in inputs_of(node))
    shared = [node for node, count in mentions.items() if count > 1]
    mentions.update(events_in(any_of(shared)))

    def gain(node: Condition) -> float:
        return max((gains.get(name, 0.0) for name in events_in(node)), default=0.0)

    def add(parent: int, box: Box) -> int:
        boxes.append(box)
        arrows.append(Arrow(parent, len(boxes) - 1))
        return len(boxes) - 1

    def leaf(name: str) -> Box:
        uses[name] += 1
        lines = [wrapped(name, 24, 2), failures.get(name, "")]
        lines.append(f"saves {percent(gains[name])}" if gains.get(name, 0) > 1e-4 else "")
        return Box(
            "\n".join(filter(None, lines)), _CAUSE if gain(name) >= _LEAST_CAUSE else "white"
        )

    def rest(nodes: list[Condition], start: str) -> Box:
        names = list(dict.fromkeys(name for node in nodes for name in events_in(node)))
        names.sort(key=lambda name: (mentions[name], -gains.get(name, 0.0)))
        shown = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        return Box(f"{start}, over {len(names):,} blocks:\n{wrapped(shown, 44, 1)}", PLAIN)

    waiting, leaves = deque([(0, top)]), 1
    while waiting:
        parent, node = waiting.popleft()
        if not isinstance(node, Gate):
            add(
                parent,
                leaf(node) if isinstance(node, str) else Box("always" if node else "never", PLAIN),
            )
            continue
        inputs, is_cut = list(node.inputs), len(node.inputs) > _MOST_INPUTS + 1
        if leaves + min(len(inputs), _MOST_INPUTS + 1) - 1 > _MOST_LEAVES:
            add(parent, rest([node], _gate_text(node)))
            continue
        gate = add(parent, Box(_gate_text(node), PLAIN, is_round=True))
        if is_cut:
            inputs.sort(key=lambda x: -gain(x))
            inputs, others = inputs[:_MOST_INPUTS], inputs[_MOST_INPUTS:]
            add(gate, rest(others, f"{len(others):,} more"))
        leaves += len(inputs) + is_cut - 1
        waiting += ((gate, x) for x in inputs)

    key = ["A gate holds when its inputs have failed."]
    key += [f"This is the first phase, {name}." for name in plant.phases[:1]]
    key += ["A name that is repeated is one block."] * (max(uses.values(), default=0) > 1)
    key += ["Saves: the share of the unavailability that goes if the block is perfect."] * bool(
        gains
    )
    layout = (
        {"rankdir": "TB"} if leaves <= _MOST_SIDE_BY_SIDE else {"rankdir": "LR", "ranksep": "1.2"}
    )
    return Sketch(wrapped(plant.name, 80, 1), boxes, arrows, layout, key, has_heads=False)
