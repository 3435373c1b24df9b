"""The two promises: what was public stays so, and saved files keep opening."""

import inspect
import json

import pandas as pd
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import ROOT, TIMING
from vaxpolicy.cli.arguments import parser

SAVED = ROOT / "tests" / "saved"
PINNED = json.loads((ROOT / "tests" / "surface.json").read_text())
WAVE = {"population": 1000, "r0": 2, "r0_interval": [1.5, 3], "shortage_cost": 2, "surplus_cost": 1, "coverage": 0.2}
WAVE |= {"fatality": 0.1, "max_peak": 10, "max_deaths": 10, "r0_rise": 1, "cost_ratio": 0.1}
DISTRICTS = pd.DataFrame({"district": ["North", "North"], "year": [2026, 2027], "infants": [100, 200]})
DRAWN = {"model": "sir", "population": 1000, "uncertainty": {"parameters": {"R0": {"uniform": [1.5, 3]}}}}
DRAWN["stock"] = {}
DRAWN["procurement"] = {
    "scenarios": {"from": "stock", "start": 1, "periods": 2, "draws": 3, "fresh": 3},
    "known_in": 2,
    "shortage_cost": 9,
    "holding_cost": 0.1,
    "suppliers": [{"name": "one", "price": 2}],
}
RESULTS = {
    "compare": lambda: vp.compare("hpv"),
    "steady": lambda: vp.steady("arino", along="u"),
    "steady waning": lambda: vp.steady("measles-waning"),
    "simulate": lambda: vp.simulate("sir", final_size=0.5),
    "simulate city": lambda: vp.simulate("commuter-flu", population=500),
    "compare city": lambda: vp.compare("commuter-flu", population=500, jobs=1),
    "stock": lambda: vp.stock(**WAVE),
    "stock target": lambda: vp.stock(population=1000, target_coverage=0.8, r0=2, efficacy=0.9),
    "stock districts": lambda: vp.stock(districts=DISTRICTS, target_coverage=0.8),
    "procure": lambda: vp.procure(ROOT / "tests" / "orders.toml"),
    "procure scenarios": lambda: vp.procure(DRAWN),
    "schedule": lambda: vp.schedule(TIMING),
    "uncertainty": lambda: vp.uncertainty("hpv-uncertainty", draws=128),
    "evaluate": lambda: vp.evaluate("programme-choice", draws=64, jobs=1),
    "incentive": lambda: vp.incentive("vaccine-scare"),
    "evaluate moving": lambda: vp.evaluate("vaccine-scare"),
    "fit": lambda: vp.fit("outbreak-fit", draws=50, steps=100),
    "run": lambda: vp.run(SAVED / "study.toml"),
    "list": vp.list,
    "new": lambda: vp.new("hpv"),
    "check": lambda: vp.check("hpv"),
}


def paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in paths(item, prefix)}
    return (
        {path for key, item in value.items() for path in paths(item, f"{prefix}.{key}")}
        if isinstance(value, dict)
        else {prefix[1:]}
    )


def signatures():
    functions = {name: getattr(vp, name) for name in (*vp.__all__, "list") if inspect.isfunction(getattr(vp, name))}
    functions |= {f"Result.{name}": member for name, member in vars(vp.Result).items() if not name.startswith("_")}
    return {
        name: [
            f"{'*' * (p.kind is p.KEYWORD_ONLY)}{p.name}{'' if p.default is p.empty else f'={p.default}'}"
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in sorted(functions.items())
    }


def flags():
    (verbs,) = parser()._subparsers._group_actions
    return {verb: sorted(command._option_string_actions) for verb, command in verbs.choices.items()}


def test_names_signatures_and_flags():
    assert sorted(vp.__all__) == PINNED["names"]
    assert signatures() == PINNED["signatures"]
    assert flags() == PINNED["flags"]


@pytest.mark.parametrize("name", RESULTS)
def test_json_keys(name):
    assert set(PINNED["keys"][name]) <= paths(RESULTS[name]().to_dict())


@pytest.mark.parametrize("name", ["flows-endemic", "flows-outbreak", "waning", "commuter", "study"])
def test_a_saved_model_or_study_opens(name):
    assert vp.check(SAVED / f"{name}.toml").warnings == []


def test_a_saved_result_opens_whole_and_is_reproduced():
    saved, loaded = json.loads((SAVED / "result.json").read_text()), vp.load(SAVED / "result.json")
    assert loaded.to_dict() == saved
    again = vp.compare(SAVED / "flows-endemic.toml")
    assert (again.r0, again.price_of_anarchy) == approx((loaded.r0, loaded.price_of_anarchy))
