import numpy as np
import pytest

import jaxrel
from tests.support.models import assert_close, from_text

pytestmark = pytest.mark.usefixtures("quick_compile")

TEXT = """\
ctmc
const N;
const double T;  // for a property file
const double lambda = 1/4;
const double slow = lambda / 2;
const double c = 0.9;
const double limit = 1.5;
const bool strict = true;
global alarms : [0..1];
formula worn = a < limit;
module A
  a : [0..N] init N;
  [] a > 0 -> a * lambda * c : (a'=a-1) + a * lambda * (1-c) : (a'=0) & (alarms'=1);
  [fixA] worn & a < N -> (a'=min(a+1, N));
endmodule
module B = A [a=b, lambda=slow, fixA=fixB] endmodule
module crew
  tired : bool;
  [fixA] true -> (tired ? 1 : 3) : (tired'=!tired);
  [fixB] true -> pow(2, mod(a, 2)) : true;
  [] tired & alarms=1 -> 5 : (alarms'=0);
  [] true -> 7 : true;
endmodule
label "ok" = strict => a + b >= floor(N / 2) + 1;
rewards "cost"
  !tired : 2 * a - 1;
  [fixA] true : lambda;
  [] a = 0 : 0.5;
endrewards
rewards true : b; endrewards
"""


def load(text=TEXT, **options):
    return from_text(text, ".prism", **{"constants": {"N": 2}, "up": '"ok"'} | options)


def test_the_language(x64):
    model = load()
    assert model.defaults == {"lambda": 0.25, "c": 0.9}
    assert (model.constants["limit"], model.rewards) == (1.5, ("cost", "reward2"))
    assert model.labels["ok"] == model.up == load(up="a + b > 1").up == load(up="ok").up
    q, at = np.asarray(model.generator({"lambda": 2})), model.states.index
    row = q[at("alarms=0,a=1,b=1,tired=false")]
    expected = {
        "alarms=0,a=0,b=1,tired=false": 1.8,
        "alarms=1,a=0,b=1,tired=false": 0.2,
        "alarms=0,a=1,b=0,tired=false": 0.9,
        "alarms=1,a=1,b=0,tired=false": 0.1,
        "alarms=0,a=2,b=1,tired=true": 3,
        "alarms=0,a=1,b=2,tired=false": 2,
        "alarms=0,a=1,b=1,tired=false": -8,
    }
    assert {model.states[k]: row[k] for k in np.flatnonzero(row)} == pytest.approx(expected)
    start = {"initial": "alarms=1,a=0,b=1,tired=false", "times": [0]}
    paid = jaxrel.sweep(model, "instant_cost", **start).instant_cost
    assert_close(paid, [-1 + 3 * 0.25 + 0.5 * (7 + 0.125)])


TWO = """ctmc
module A x : [0..1]; [go] x=0 -> 2 : (x'=1); endmodule
module B y : [0..1]; [go] y=0 -> 3 : (y'=1); endmodule
"""


@pytest.mark.parametrize(
    ("extra", "states"),
    [
        ("", 2),
        ("system A ||| B endsystem", 4),
        ("system A |[go]| B endsystem", 2),
        ("system A / {go} || B endsystem", 4),
        ("system A {go<-stop} || B endsystem", 4),
        ("init x=1 & y=0 endinit", 1),
    ],
)
def test_composition_and_init(extra, states):
    assert len(from_text(TWO + extra, ".sm").states) == states


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ctmc", "mdp", ":1: 'mdp' models are not supported"),
        ("ctmc", "pta", ":1: 'pta' is not supported"),
        ("tired : bool", "tired : clock", ":18: 'clock' is not supported"),
        ("const N;", "const N;\nconst M;\nglobal g : [0..M];", ":3: the constant M has no value"),
        ("min(a+1, N)", "a+2", ":14: a would be 3, outside"),
        ("min(a+1, N)", "a/2", ":14: a' must be of type int"),
        ("pow(2,", "sin(2,", ":20: unknown function 'sin'"),
        ("5 : (alarms", "5 : (a", ":21: unknown variable of this module 'a'"),
        ("7 : true", "lamda : true", ":22: unknown name 'lamda'. Did you mean 'lambda'"),
        ("7 : true", "-7 : true", ":22: the rate is -7"),
        ("endmodule\nmodule B", "module B", ":15: not valid PRISM"),
        ('label "ok"', 'init a=0 endinit\nlabel "ok"', "has an 'init' beside"),
        ('label "ok"', 'label "okay"', "up: unknown label"),
    ],
)
def test_mistakes_name_the_line(old, new, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        load(TEXT.replace(old, new))


def test_a_condition_on_a_parameter_keeps_it_a_parameter():
    text = """ctmc const double heat = 1;
    module M x : [0..1]; [] x=0 -> (x=0 & heat >= 2 ? 3 * heat : 1) : (x'=1); endmodule"""
    cube = jaxrel.sweep(
        from_text(text, ".sm", up="x=0"), "mttf", grid={"heat": [1, 2, 4]}, wrt="all"
    )
    assert_close(cube.mttf, [1, 1 / 6, 1 / 12])
    assert_close(cube.d_mttf[:, 0], [0, np.nan, -1 / 48])


def test_many_distinct_rates_stay_differentiable():
    text = """ctmc const double p = 0.99;
    module M x : [0..120]; [] x<120 -> pow(p, x) : (x'=x+1); endmodule"""
    cube = jaxrel.sweep(from_text(text, ".sm", up="x<120"), "mttf", wrt="p")
    x = np.arange(120)
    assert_close([cube.mttf, cube.d_mttf[0]], [np.sum(0.99**-x), np.sum(-x * 0.99 ** (-x - 1))])


@pytest.mark.parametrize("name", ["duplex", "raid", "client_server"])
def test_export_and_read_back(x64, name):
    model = jaxrel.load_model(name)
    again = from_text(jaxrel.to_prism(model), ".prism", up='"up"')
    order = [again.states.index(f"state={k}") for k in range(len(model.states))]
    assert list(again.defaults.values()) == list(model.defaults.values())
    assert len(again.up) == len(model.up)
    assert_close(
        again.generator()[np.ix_(order, order)],
        model.generator(),
    )


def test_export_keeps_rewards_and_refuses_hazards(cli):
    assert cli("export", "duplex", "params.mu=2", "-o", "d.prism")[0] == 0
    assert cli("run", "model=d.prism", 'up=!!"up"', "measures=[steady_profit]", "out=a.nc")[0] == 0
    original = jaxrel.sweep("duplex", "steady_profit", params={"mu": 2})
    assert_close(jaxrel.open_cube("a.nc").steady_profit, original.steady_profit)
    assert "hazards" in cli("export", "hardware_software_interaction")[1]


def test_storm_builds_the_same_chain(x64, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    (tmp_path / "m.prism").write_text(jaxrel.to_prism("duplex"))
    program = stormpy.parse_prism_program(str(tmp_path / "m.prism"), prism_compatibility=True)
    [formula] = stormpy.parse_properties('P=? [F<=100 !"up"]', program)
    risk = stormpy.model_checking(stormpy.build_model(program, [formula]), formula)[0].value
    assert_close(jaxrel.measure("duplex", "unreliability", 100)({}), risk, 1e-5)


def module(body, rest="", before="", **options):
    return from_text(
        f"ctmc\n{before}\nmodule m {body} endmodule\n{rest}", ".prism", **{"up": True} | options
    )


def test_a_lifetime_reward_ends_at_the_first_failure():
    model = module(
        "x:[0..2]; [] x=0 -> 1:(x'=1) + 1:(x'=2);", 'rewards "r" x=0 : 1; endrewards', up="x!=1"
    )
    assert_close(jaxrel.sweep(model, "lifetime_r").lifetime_r, 0.5)


def test_the_state_reward_at_a_time():
    rewards = 'rewards "r" x=0 : 2; [a] true : 3; endrewards rewards "s" [a] true : 1; endrewards'
    model = module("x:[0..1]; [a] x=0 -> 5:(x'=1);", rewards)
    cube = jaxrel.sweep(model, ["state_reward_r", "instant_r"], times=[0])
    assert_close([cube.state_reward_r, cube.instant_r], [[2], [17]])
    assert_close(jaxrel.sweep(model, "state_reward_s", times=[1]).state_reward_s, [0])


def test_a_bad_rate_counts_only_in_a_state_that_is_reached():
    model = module("x:[0..4]; [] x<4 -> K-x:(x'=x+1);", before="const double K=2;", up="x<2")
    cube = jaxrel.sweep(model, ["mttf", "steady_unavailability"], grid={"K": [2, 2.5, 3]})
    assert_close(cube.status, [0, 1, 0])
    assert_close(cube.mttf, [1.5, np.nan, 5 / 6])


def test_a_blocked_action_needs_no_rate():
    other = "module n y:[0..1]; [a] y>0 -> 1:(y'=0); endmodule"
    body = "x:[0..1]; [] x=0 -> 2:(x'=1); [a] true -> 1/y:true;"
    assert_close(jaxrel.sweep(module(body, other, up="x=0"), "mttf").mttf, 0.5)
    with pytest.raises(jaxrel.JaxrelError, match="the rate is inf"):
        module(body, other.replace("y>0", "true"))


def test_a_reward_on_an_unknown_action_is_named():
    with pytest.warns(UserWarning, match="never paid: unknown action 'fial'. Did you mean 'fail'"):
        module("x:[0..1]; [fail] x=0 -> 1:(x'=1);", "rewards [fial] true : 1; endrewards")


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("10^(x=0 ? -3 : -2.5)", 0.001),
        ("2^min(-1, 0.5)", 0.5),
        ("min(2)", 2),
        ("max(1, log(x, 2))", 1),
        ("min(4, pow(0.0, x - 1))", 4),
        pytest.param("1000" + " - 1 + x" * 900, 100, id="sum"),
        pytest.param("".join(f"x={k - 700} ? {k} : " for k in range(900)) + "1", 700, id="choices"),
    ],
)
def test_rates_that_prism_takes(rate, value):
    assert_close(module(f"x:[0..1]; [] x=0 -> ({rate}):(x'=1);").chain.transitions.factor, [value])


def test_a_long_guard():
    guard = " | ".join(f"x={k}" for k in range(600))
    assert len(module(f"x:[0..700]; [] {guard} -> 1:(x'=x+1);").states) == 601


def test_the_label_up_is_the_default(cli):
    assert cli("export", "duplex", "--out", "d.prism")[0] == 0
    assert (
        jaxrel.load_model("d.prism").chain.is_up.tolist()
        == jaxrel.load_model("duplex").chain.is_up.tolist()
    )
    assert jaxrel.load_model("d.prism", up=True).chain.is_up.all()
    with pytest.warns(UserWarning, match="every state is up"):
        module("x:[0..1]; [] x=0 -> 1:(x'=1);", up=None)


def counter(commands, constants="", up="x<2"):
    return from_text(f"ctmc {constants} module m x : [0..2];\n{commands} endmodule", ".sm", up=up)


@pytest.mark.parametrize("rate", ["1/(p*x)", "p/x"])
def test_a_division_by_zero_that_is_passed_over(rate):
    model = counter(f"[] x=0 -> min(4, {rate}) : (x'=2);", "const double p = 3;")
    cube = jaxrel.sweep(model, "mttf", wrt="p")
    assert_close([cube.mttf, cube.d_mttf[0]], [0.25, 0])


def test_a_step_out_of_range_at_a_rate_of_zero():
    model = counter("[] true -> K-x : (x'=x+1);", "const double K = 2;")
    cube = jaxrel.sweep(model, "mttf", grid={"K": [2, 3]})
    assert_close(cube.mttf, [1.5, float("nan")])
    assert cube.status.values.tolist() == [0, 1]
    with pytest.raises(jaxrel.JaxrelError, match="x would be 3"):
        counter("[] true -> K-x : (x'=x+1);", "const double K = 3;")


def test_a_variable_may_be_called_player():
    model = counter("player : [0..1];\n[] true &\nplayer < 1 -> 2 : (player'=1);", up="player=0")
    assert_close(jaxrel.sweep(model, "mttf").mttf, 0.5)


def test_an_init_block_must_pick_one_state():
    with pytest.raises(jaxrel.JaxrelError, match="exactly one state"):
        counter("", "init x<2 endinit")
