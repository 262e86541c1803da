"""The block diagram of a throughput: a minimum is a series, and a sum stands side by side."""

from collections.abc import Mapping

from jaxrel.errors import counted
from jaxrel.model.expressions import Call, Expression, names_in, to_text
from jaxrel.model.structures.equipment import Equipment
from jaxrel.views.diagrams.sketch import PLAIN, Arrow, Box, Sketch, wrapped
from jaxrel.views.wording import percent

_CAUSE, _LEAST_CAUSE = "#fde3b8", 0.1
_MOST_BOXES, _MOST_IN_A_ROW = 60, 9


def block_diagram(equipment: Equipment, title: str, shares: Mapping[str, float]) -> Sketch | None:
    """`shares` are those of the loss, by item. None if it would be too large to read."""
    if equipment.throughput is None or len(names_in(equipment.throughput)) > _MOST_BOXES:
        return None
    boxes, arrows = [Box("in", PLAIN, is_round=True)], list[Arrow]()

    def share_of(name: str) -> float:
        return shares.get(name, 0.0) + sum(map(share_of, equipment.members_of(name)))

    def box_of(name: str) -> Box:
        item, members, share = equipment.items[name], equipment.members_of(name), share_of(name)
        count = item.inputs.get("count") or item.inputs.get("copies")
        capacity = percent(equipment.capacities.get(name, 1.0))
        facts = [
            f"{count} × {capacity}" if count else capacity,
            *[counted(len(members), "item")] * bool(members),
        ]
        lines = [
            name * (not (members and item.description)),
            wrapped(item.description, 20, 2),
            ", ".join(facts),
            f"{percent(share)} of the loss" * (share > 0),
        ]
        return Box("\n".join(filter(None, lines)), _CAUSE if share >= _LEAST_CAUSE else "white")

    def added(box: Box, sources: list[int]) -> list[int]:
        boxes.append(box)
        arrows.extend(Arrow(source, len(boxes) - 1) for source in sources)
        return [len(boxes) - 1]

    def ends_of(part: Expression, sources: list[int]) -> list[int]:
        if isinstance(part, Call) and part.function == "min":
            for inner in part.arguments:
                sources = ends_of(inner, sources)
            return sources
        if isinstance(part, Call) and part.function in ("+", "max"):
            return [end for inner in part.arguments for end in ends_of(inner, sources)]
        is_item = isinstance(part, str) and part in equipment.items
        return added(
            box_of(str(part)) if is_item else Box(wrapped(to_text(part), 24, 2), PLAIN), sources
        )

    added(Box("out", PLAIN, is_round=True), ends_of(equipment.throughput, [0]))
    key = ["Boxes side by side add their capacities; in a row, the least of them counts."]
    layout = {"rankdir": "LR" if len(boxes) <= _MOST_IN_A_ROW + 3 else "TB"}
    return Sketch(wrapped(title, 80, 1), boxes, arrows, layout, key)
