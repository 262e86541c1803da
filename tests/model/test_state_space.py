"""Exploring with arrays gives the states that a plain search gives, in the same order."""

import pytest

import jaxrel
from jaxrel.model import state_space
from jaxrel.model.names import StateNames
from tests.support.models import from_text

TEXT = """ctmc module m x:[0..{top}]; y:[-1..2] init 0;
[] x<{top} & y<2 -> 1:(x'=x+1); [] x>2 & mod(x,7)=0 -> 2:(x'=x-3)&(y'=1);
[] y=1 & mod(x,5)=0 -> 3:(y'=2); [] y=2 -> 4:(y'=0); endmodule"""


def plain_search(top):
    states, seen = [(0, 0)], {(0, 0)}
    for x, y in states:
        moves = [(x < top and y < 2, (x + 1, y)), (x > 2 and x % 7 == 0, (x - 3, 1))]
        for is_enabled, target in [*moves, (y == 1 and x % 5 == 0, (x, 2)), (y == 2, (x, 0))]:
            if is_enabled and target not in seen:
                seen.add(target)
                states.append(target)
    return [f"x={x},y={y}" for x, y in states]


@pytest.mark.parametrize("top", [10, 3000])  # the longer one is explored by looking ahead
def test_the_order_is_breadth_first(top):
    model = from_text(TEXT.format(top=top), ".prism", up="x<5")
    assert isinstance(model.chain.names, StateNames)
    assert "states" not in vars(model)
    assert list(model.states) == plain_search(top)


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr(state_space, "MOST_STATES", 500)
    with pytest.raises(jaxrel.JaxrelError, match="more than 500"):
        from_text(TEXT.format(top=10**9), ".prism", up="x<5")


@pytest.mark.slow
def test_a_million_states():
    group = {"count": 99, "failure": "lam", "repair": 1, "crew": "all", "needed": 97}
    groups = {f"g{k}": group for k in range(3)}
    model = jaxrel.build_model(
        parameters={"lam": 1e-3}, components={"groups": groups, "crews": {"all": 2}}
    )
    assert model.size == 100**3
