import pytest

import jaxrel
from tests.support.models import assert_close, from_text

TEXT = """\
parameters:
  λ: 1e-5
  mu: {default: 1/24, min: 0}
states:
  up: [on, 010]
  down: [off]
transitions:
  - {from: on, to: 010, rate: λ}
  - {from: on, to: 010, rate: 2 * λ}
  - {from: 010, to: off, rate: λ}
  - {from: off, to: on, rate: mu, event: no}
description: ${oc.env:HOME}
"""


def test_scalars_mean_what_they_say(x64):
    model = from_text(TEXT)
    assert (model.name, model.states) == ("mine", ("on", "010", "off"))
    assert model.description == "${oc.env:HOME}"
    assert model.defaults == {"λ": 1e-5, "mu": 1 / 24}
    assert_close(model.generator({"λ": 1, "mu": 5}), [[-3, 3, 0], [0, -1, 1], [5, 0, -5]])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_files_from_windows(tmp_path, encoding):
    path = tmp_path / "windows.yaml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert jaxrel.load_model(path).defaults["λ"] == 1e-5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  mu:", "  λ:", "mine.yaml:3: the key 'λ' appears twice"),
        ("to: off", "to: of", "mine.yaml:10: unknown state 'of'. Did you mean 'off'"),
        ("rate: mu", "rate: muu", "mine.yaml:11: unknown name 'muu'. Did you mean 'mu'"),
        ("transitions:", "transitons:", ":7: unknown key 'transitons'. Did you mean 'transitions'"),
        ("1/24", "-1", ":3: mu = -1 is below its minimum"),
        ("rate: mu", "rate: -2", ":11: a rate or probability cannot be negative"),
        ("rate: mu", "rate: max(mu, 1)", ":11: .*quote a value that has a comma"),
        ("down: [off]", "down: [off, on]", ":6: the state 'on' is listed twice"),
        ("down: [off]", "down: [off", r":\d: not valid YAML"),
        ("1e-5", "!!python/object:os.system x", ":2: the YAML tag"),
        ("1e-5", "mu", ":2: expected a number"),
        ("to: off", "to: 010", ":10: a transition from '010' to itself"),
        ("states:", "let: {a: b, b: a}\nstates:", ":4: circular definition"),
        ("states:", "initial: {on: 0.5, off: 0.4}\nstates:", ":4: .*must sum to 1"),
        ("states:", "rewards: {x: [{per: yes, amount: 1}]}\nstates:", ":4: unknown event 'yes'"),
        ("states:", "rewards: {x: [{in: up, amount: 1}]}\nstates:", ":4: a reward term is"),
        (TEXT, "", "the file is empty"),
    ],
)
def test_mistakes_name_the_line(old, new, message):
    with pytest.raises(jaxrel.JaxrelError, match=message):
        from_text(TEXT.replace(old, new))


def test_missing_models():
    with pytest.raises(jaxrel.JaxrelError, match="Did you mean 'duplex'"):
        jaxrel.load_model("duplx")
    with pytest.raises(jaxrel.JaxrelError, match="no model file"):
        jaxrel.load_model("absent.yaml")


def test_entries_merged_from_another_mapping():
    model = from_text(
        "components:\n  groups:\n    a: &unit {failure: 2 ppm / h, mttr: 8 h}\n"
        "    b: {<<: *unit, failure: 3 ppm / h}\n"
    )
    assert_close(jaxrel.sweep(model, "mttf").mttf, 1 / 5e-6)


@pytest.mark.parametrize(
    "group", ["failure: 1, mttr: 15-30 min", "failure: 100-200 FIT", "failure: 1.2*10-6/h"]
)
def test_a_range_is_no_difference(group):
    with pytest.raises(jaxrel.JaxrelError, match=r"looks like a range|lost an exponent"):
        from_text(f"components: {{groups: {{a: {{{group}}}}}}}")


def test_too_many_groups_on_one_crew_are_refused_before_any_search(monkeypatch):
    monkeypatch.delattr("jaxrel.model.components.system.state_space")
    groups = {f"g{k}": {"failure": 1, "repair": 9, "crew": "all"} for k in range(40)}
    with pytest.raises(jaxrel.JaxrelError, match="Put identical units in one group"):
        jaxrel.sweep(jaxrel.build_model(components={"groups": groups, "crews": {"all": 3}}))
