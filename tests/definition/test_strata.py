"""A model that is written with strata is the model that is written out."""

import pytest
from pytest import approx

import vaxpolicy as vp

HEAD = 'format = 1\nregime = "endemic"\ntime_unit = "year"\n'
BRIEF = """compartments = ["S_{sex}", "I_{sex}", "V"]
infected = ["I_{sex}"]
flows = [
  { to = "S_{sex}", rate = "mu" },
  { from = "S_{sex}", to = "I_{sex}", rate = "force_{sex}", kind = "infection", name = "cases in {sex}" },
  { from = "I_{sex}", to = "S_{sex}", rate = "gamma_{sex}" },
  { from = "S_f", to = "V", rate = "p", kind = "dose", cost = 0.1 },
  { from = ["S_{sex}", "I_{sex}", "V"], rate = "mu" },
]
[strata]
sex = { f = "women", m = "men" }
[decisions]
p = { max = 0.5 }
[parameters]
mu = 0.05
gamma_f = 1
gamma_m = 2
"beta_{sex}" = { value = 4, about = "transmission to {sex}" }
[definitions]
"force_{sex}" = "beta_{sex} * mix(I_{other sex}) / (1 + sum{sex}(I_{sex} * (1 + mu)))"
[cost_per_time]
"I_{sex}" = "gamma_{sex}"
"""
FULL = """compartments = ["S_f", "S_m", "I_f", "I_m", "V"]
infected = ["I_f", "I_m"]
flows = [
  { to = "S_f", rate = "mu" },
  { to = "S_m", rate = "mu" },
  { from = "S_f", to = "I_f", rate = "force_f", kind = "infection", name = "cases in women" },
  { from = "S_m", to = "I_m", rate = "force_m", kind = "infection", name = "cases in men" },
  { from = "I_f", to = "S_f", rate = "gamma_f" },
  { from = "I_m", to = "S_m", rate = "gamma_m" },
  { from = "S_f", to = "V", rate = "p", kind = "dose", cost = 0.1 },
  { from = ["S_f", "S_m", "I_f", "I_m", "V"], rate = "mu" },
]
[decisions]
p = { max = 0.5 }
[parameters]
mu = 0.05
gamma_f = 1
gamma_m = 2
beta_f = 4
beta_m = 4
[definitions]
force_f = "beta_f * mix(I_m) / (1 + (I_f + I_m) * (1 + mu))"
force_m = "beta_m * mix(I_f) / (1 + (I_f + I_m) * (1 + mu))"
[cost_per_time]
I_f = "gamma_f"
I_m = "gamma_m"
"""


def test_it_gives_the_answers_of_the_written_out_model(write):
    strategies = [{"name": "some", "set": {"p": 0.1, "beta_m": 5}}]
    brief, full = (
        vp.evaluate(write(HEAD + text), horizon=10, strategies=strategies).strategies[0] for text in (BRIEF, FULL)
    )
    assert brief["counts"] == approx(full["counts"])
    assert (brief["cost"], brief["doses"]) == approx((full["cost"], full["doses"]))


def test_a_value_by_group_reaches_every_level(write):
    groups = '[groups]\nnames = ["a", "b"]\npopulation = [1, 1]\ncontacts = [[1, 0], [0, 1]]'
    model = write(HEAD + BRIEF.replace("value = 4", "value = [3, 6]") + groups)
    assert vp.steady(model).r_effective == approx(6 / (1.05 * 2.05) ** 0.5)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('rate = "gamma_{sex}"', 'rate = "gama_{sex}"', r"line 9: flows\[3\].rate: unknown name 'gama_f'"),
        ('rate = "p"', 'rate = "p * beta_{sex}"', r"line 10: flows\[4\].rate: nothing says which level"),
        ("{other sex}", "{other sx}", r"line 23: definitions.force_\{sex\}: 'sx' is not in .* mean 'sex'"),
        ("(1 + mu)))", "(1 + nu)))", r"line 23: definitions.force_\{sex\}: unknown name 'nu'"),
        ("(1 + mu)))", "(1 + mu)", "line 23: .* never closed"),
        ('m = "men"', 'm = "men", x = "others"', "needs two levels"),
        ("mu = 0.05", "mu = 0.05\nbeta_m = 1", "'beta_m' is already given by 'beta_m'"),
        ('{ f = "women", m = "men" }', '["f", "15-19"]', "line 14: strata.sex: .* letters, digits"),
        ('{ f = "women", m = "men" }', "{}", "one level or more"),
    ],
)
def test_errors_point_at_what_was_written(write, old, new, said):
    with pytest.raises(vp.InputError, match=said):
        vp.check(write(HEAD + BRIEF.replace(old, new)))


def test_two_sexes_in_classes_for_life_each_add_up_to_one():
    model = {
        "regime": "endemic",
        "time_unit": "year",
        "strata": {"sex": ["f", "m"], "risk": ["l", "h"]},
        "compartments": ["S_{sex}{risk}", "I_{sex}{risk}"],
        "infected": ["I_{sex}{risk}"],
        "flows": [
            {"to": "S_{sex}{risk}", "rate": "0.02 * n_{risk}"},
            {"from": "S_{sex}{risk}", "to": "I_{sex}{risk}", "rate": "force_{sex}", "kind": "infection"},
            {"from": "I_{sex}{risk}", "to": "S_{sex}{risk}", "rate": 0.98},
            {"from": ["S_{sex}{risk}", "I_{sex}{risk}"], "rate": 0.02},
        ],
        "parameters": {"n_l": 0.8, "n_h": 0.2},
        "definitions": {"force_{sex}": "3 * mix(sum{risk}(I_{other sex}{risk}))"},
    }
    for groups in ({}, {"groups": {"ages": [0, 20, 50]}}):
        assert vp.steady({"model": model} | groups).r_effective == approx(3)
