from jaxrel.analysis.audit import audit
from jaxrel.views.diagrams.sketch import graphviz_text
from jaxrel.views.diagrams.states import full_states
from tests.support.models import chain


def test_conservation(cli):
    published = cli("check", "client_server_published")[1]
    assert "7 state(s) do not conserve" in published
    assert "creates at 0.14808" in published
    assert "leaks at 2.055" in published
    assert "every state conserves" in cli("check", "client_server")[1]


def test_findings():
    moves = [("a", "safe", "z"), ("a", "dead", "x"), ("lost", "a", 1e9), ("a", "dead", "x - 3")]
    model = chain(
        {"x": 2, "z": 0, "spare": 1},
        ["a", "safe", "lost"],
        ["dead"],
        moves,
        outflow={"lost": "1e9 + z"},
    )
    found = audit(model, {})
    assert (found.unreachable, found.cut_off) == (["lost"], ["safe"])
    assert (found.closed_classes, found.unused_parameters) == ([["dead"]], ["spare"])
    assert found.invalid_rates == [("a", "dead", -1)]
    assert [(x.state, x.loss) for x in found.imbalances] == [("lost", 0)]
    assert (found.slowest, found.fastest) == (2, 1e9)
    assert found.failure_is_certain
    assert not audit(model, {"z": 1}).failure_is_certain


def test_diagrams(cli, folder):
    assert cli("check", "duplex", "params.mu=3", "--diagram", "d.png")[0] == 0
    assert (folder / "d.png").read_bytes().startswith(b"\x89PNG")
    assert 's1 -> s0 [label="mu"]' in cli("check", "duplex", "--diagram", "-")[1]
    assert 'label="say \\"hi\\""' in graphviz_text(
        full_states(chain({}, ['say "hi"'], [], []).chain)
    )
