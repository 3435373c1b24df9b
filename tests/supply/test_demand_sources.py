from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import BIRTHS
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.questions.demand.sources import DemandSources

SUPPLIERS = [{"name": "one", "price": 2}]
INFANTS = {"name": "infants", "set": {"p": 0.4}, "changes": [{"at": 1, "set": {"p": 0.8}}]}
STRATEGIES = [{"name": "none"}, INFANTS, {"name": "choice", "coverage": "nash"}]
ENDEMIC = {"model": BIRTHS, "population": 1e6, "evaluate": {"horizon": 2, "strategies": STRATEGIES}}


def demand(source, key="demand", **study):
    opened = open_study({**study, "procurement": {key: source}})
    opened = replace(opened, scenario=opened.scenario and in_shares(opened.scenario))
    sources, table = DemandSources(opened), opened.document.table("procurement")
    shape = sources.checked(table, key).doses.shape
    found = sources.solved(table, key)
    assert found.doses.shape == shape
    return found


@pytest.mark.parametrize(
    "text",
    [
        "doses\n10.5\n0\n2000\n",
        "10.5\n0\n2000\n",
        "period,doses\n3,2000\n1,10.5\n2,0\nTotal,2010.5\n",
        "Forecast\nmonth;doses\nJan;10,5\nFeb;0\nMar;2.000\n",
        "month,doses\n2026-11,10.5\n2026-12,0\n2027-01,2000\n",
        "year,quarter,doses\n2026,4,10.5\n2027,1,0\n2027,2,2000\n",
        "year,doses (thousands)\n2026,0.0105\n2027,0\n2028,2\n",
    ],
)
def test_a_file(write, text):
    assert demand(write(text, "d.csv")).doses[0] == approx([10.5, 0, 2000])


def test_parts_of_files_and_objects(write):
    file = write("period,site,a,b\n1,x,1,5\n1,y,2,6\n2,x,3,7\n2,y,4,8\n", "d.csv")
    assert demand({"file": file, "column": "b", "where": {"site": ["x", "y"]}}).doses[0] == approx([11, 15])
    weekly = pd.Series([5, 6, 7], pd.date_range("2026-01-05", periods=3, freq="7D"))
    for source in (weekly, pd.Series([5, 6, 7]), np.array([5, 6, 7]), pd.DataFrame({"doses": [5, 6, 7]})):
        assert vp.procure({"procurement": {"demand": source, "suppliers": SUPPLIERS}}).cost == 36


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("period,doses\n1,5\n3,5\n", "no row has 2"),
        ("period,doses\n1,5\n2,\n", "row 3.*empty"),
        ("period,doses\n1,5\n1,5\n", "same period"),
        ("doses\n5\n6\n\n7\n", "row 5.*empty"),
        ("week,doses\n1,5\n2,-5\n", "negative"),
        ("month,doses\n2026-01,5\n2026-02,5\n2026-04,5\n", "month of 2026-03"),
    ],
)
def test_a_faulty_file(write, text, cause):
    with pytest.raises(vp.InputError, match=cause):
        demand(write(text, "d.csv"))


def test_a_strategy_in_one_run():
    orders = {
        "demand": {"strategy": "infants", "period": 0.5, "wastage_factor": 2},
        "suppliers": SUPPLIERS,
        "holding_cost": 1,
    }
    found = vp.run(ENDEMIC | {"procurement": orders})
    assert [order["doses"] for order in found.procure["orders"]] == [5000, 5000, 10_000, 10_000]
    assert found.procure["cost"] == approx(4 * found.evaluate["strategies"][1]["doses"])


def test_uptake_under_a_subsidy():
    study = ENDEMIC | {"incentive": {"target": 0.79}}
    found = demand({"from": "incentive", "period": 0.25, "periods": 3}, **study)
    assert found.doses[0] == approx([12_500 * 0.79 / 4] * 3)
    outbreak = {"model": "sir", "population": 1000, "incentive": {"cost_of_funds": 0.2}}
    found = demand({"from": "incentive", "start": 2, "weights": [1, 3]}, **outbreak)
    assert found.doses[0] == approx(vp.incentive(outbreak).doses * np.array([0, 0.25, 0.75]))


def test_drawn_strategies_are_seeded_and_priced_on_other_draws():
    study = ENDEMIC | {"uncertainty": {"parameters": {"mu": {"uniform": [0.01, 0.02]}}}}
    source = {"strategy": "infants", "draws": 8, "fresh": 16}
    found, again, other = (demand(source | {"seed": seed}, "scenarios", **study) for seed in (1, 1, 5))
    assert found.doses[:, 1] == approx(2 * found.doses[:, 0])
    assert (found.doses[:, 0].mean(), found.fresh[:, 0].mean()) == approx((6000, 6000), rel=0.03)
    assert np.array_equal(found.doses, again.doses)
    assert not set(found.doses[:, 0]) & {*found.fresh[:, 0], *other.doses[:, 0]}


def test_draws_that_resize_the_age_bands(write):
    evaluate = {"horizon": 1, "strategies": [{"name": "half", "set": {"p": 0.5}}]}
    study = {"model": "rubella", "population": 1e6, "evaluate": evaluate}
    draws = {"table": write("mu\n0.01\n0.02\n", "draws.csv")}
    found = demand({"strategy": "half", "draws": 2, "fresh": 2}, "scenarios", **study, uncertainty=draws)
    expected = [vp.evaluate(study, set={"mu": mu}).strategies[0]["doses"] for mu in (0.01, 0.02)]
    assert found.doses[:, 0] == approx(expected, rel=1e-6)


def test_fresh_scenarios_use_other_rows_of_a_table_or_warn():
    study = {"model": "sir", "population": 1e5, "stock": {}, "uncertainty": {"table": {"R0": np.linspace(2, 4, 12)}}}
    source = {"from": "stock", "start": 1, "periods": 1, "draws": 4, "fresh": 8}
    found = demand(source, "scenarios", **study)
    assert len({*found.doses[:, 0], *found.fresh[:, 0]}) == 12
    orders = {"scenarios": source | {"fresh": 9}, "known_in": 1, "suppliers": SUPPLIERS}
    assert "13 scenarios are drawn from only 12 rows" in " ".join(vp.procure(study | {"procurement": orders}).warnings)


def test_people_choose_under_each_draw(write):
    study = ENDEMIC | {"incentive": {"target": 0.79}, "uncertainty": {"table": write("R0\n4\n8\n", "draws.csv")}}
    few = {"draws": 2, "fresh": 2}
    chosen = demand({"strategy": "choice", "periods": 1} | few, "scenarios", **study).doses[:, 0]
    assert chosen == approx(
        [12_500 * vp.compare(BIRTHS, set={"R0": r0}).nash[0]["coverage"]["p"] for r0 in (4, 8)], rel=1e-4
    )
    paid = demand({"from": "incentive", "periods": 1} | few, "scenarios", **study).doses[:, 0]
    assert paid == approx([12_500 * (1 - 0.21 * 5 / r0) for r0 in (4, 8)], rel=1e-4)


def test_an_outbreak_stockpile(write):
    study = {"model": "sir", "population": 1e5, "stock": {"wastage": 0.2}}
    source = {"from": "stock", "start": 2, "periods": 2, "draws": 3, "fresh": 2}
    found = demand(source, "scenarios", **study, uncertainty={"table": write("R0\n0.5\n2\n4\n", "draws.csv")})
    assert found.doses.sum(axis=1) == approx([vp.stock(study, set={"R0": r0}).doses for r0 in (0.5, 2, 4)], abs=2)
    assert not found.doses[:, 0].any()


def test_orders_follow_a_fit():
    fit = {"parameters": {"R0": {"uniform": [2, 20]}}, "targets": [{"observes": "S", "estimate": 0.1}]}
    orders = {"demand": {"strategy": "choice", "periods": 1}, "suppliers": SUPPLIERS}
    found = vp.run(ENDEMIC | {"fit": fit, "procurement": orders})
    expected = 12_500 * vp.compare(BIRTHS, set={"R0": 10}).nash[0]["coverage"]["p"]
    assert found.procure["orders"][0]["doses"] == approx(expected, abs=1)


@pytest.mark.parametrize(
    ("key", "source", "cause"),
    [
        ("demand", {"strategy": "infant"}, "Did you mean"),
        ("demand", {"strategy": "infants", "periods": 3}, "holds only 2"),
        ("demand", {"strategy": "infants", "draws": 3}, "write 'scenarios'"),
        ("demand", {"from": "incentive", "periods": 3}, "no such table"),
        ("scenarios", {"strategy": "infants"}, "nothing to draw"),
    ],
)
def test_a_source_that_cannot_be_used(key, source, cause):
    with pytest.raises(vp.InputError, match=cause):
        demand(source, key, **ENDEMIC)
