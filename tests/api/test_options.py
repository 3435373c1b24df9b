"""Every option of every verb arrives, from Python and from the command, and the report's command repeats a run."""

import html
import inspect
import json
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timedelta
from fractions import Fraction
from pathlib import Path

import loky
import numpy as np
import pytest

import vaxpolicy as vp
from paths import BIRTHS, ROOT, TIMING

VERBS = [name for name in (*vp.__all__, "list") if inspect.isfunction(getattr(vp, name)) and name != "load"]
GROUPS = '[groups]\nnames = ["young", "old, 65+"]\npopulation = [600, 400]\ncontacts = [[6, 2], [3, 3]]\n'
DRAWS = "[uncertainty]\ndraws = {}\nsobol = 0\nparameters.R0 = {{ uniform = [3, 6] }}\n"
ORDERS = '[procurement]\ncampaign = { start = 1, weights = [1] }\nsuppliers = [{ name = "one", price = 2 }]\n'
DAYS = [date(2021, 3, 1) + timedelta(n) for n in range(40)]
COUNTS = [round(10 * 1.15 ** abs(n - 15)) for n in range(40)]
FILES = {
    "two groups.toml": f'model = "sir"\n{GROUPS}',
    "births.toml": f'model = "{BIRTHS.as_posix()}"\n',
    "draws.toml": f'model = "{BIRTHS.as_posix()}"\n{DRAWS.format(4)}',
    "many draws.toml": f'model = "{BIRTHS.as_posix()}"\ncompare = false\n{DRAWS.format(12_600)}',
    "programmes.toml": f'model = "{BIRTHS.as_posix()}"\n{DRAWS.format(1002)}'
    + '[evaluate]\nhorizon = 1\nstrategies = [{ name = "none" }]\n',
    "fit.toml": 'model = "sir"\npopulation = 1000\n[fit.parameters]\nR0 = { uniform = [1, 9] }\n[[fit.data]]\n'
    'file = "rising.csv"\ntime = "day"\ncolumn = "a"\nobserves = "I"\nlikelihood = "poisson"\n',
    "orders.toml": f'model = "{BIRTHS.as_posix()}"\npopulation = 1e5\n[stock]\n{ORDERS}',
    "town.toml": 'model = "commuter-flu"\nparameters.R0 = 0\n[city]\npeople = 300\n[ensemble]\nruns = 11\n',
    "changes.toml": 'model = "sir"\n[simulate]\nchanges = [{ at = 5, set = { R0 = 1 } }]\n',
    "my cases.csv": "day,a,b\n" + "".join(f"{day},{count},{2 * count}\n" for day, count in zip(DAYS, COUNTS)),
    "rising.csv": "day,a,b\n2021-03-01,1,7\n2021-03-02,5,3\n2021-03-03,9,4\n",
    "either order.csv": "day,a\n01/02/2021,5\n02/02/2021,3\n03/02/2021,4\n",
    "two dates.csv": "onset,report,a\n2021-03-01,2021-03-04,5\n2021-03-02,2021-03-05,3\n",
    "districts.csv": "district,people\nNorth,500\nSouth,300\n",
    "others.csv": "district,people\nEast,900\n",
    "weeks.csv": "year,week,a\n2021,1,5\n2021,2,3\n",
    "blank end.csv": "day,a\n2021-03-01,5\n2021-03-02,\n",
    "either mark.csv": "day;a\n2021-03-01;5.000\n2021-03-02;3.000\n2021-03-03;4.000\n",
    "plan.json": json.dumps({"format": 1, "verb": "procure", "supply": [{"period": 2, "doses": 50}]}),
}

WAVE = {"population": 100_000, "r0": 2, "infected": 1000}
SERIES = {"population": 100_000, "r0": 2, "cases": "my cases.csv", "column": "a"}
GROWTH = SERIES | {"growth": ["2021-03-20", "2021-04-05"], "generation_time": 5}
UNSURE = WAVE | {"r0_interval": [1.5, 3], "shortage_cost": 2, "surplus_cost": 1}
CAMPAIGN = {"target": TIMING, "population": 1000, "until": 0.02}
PROGRAMMES = {"target": BIRTHS, "horizon": 5, "strategies": [{"name": "none"}, {"name": "half", "set": {"p": 0.5}}]}
CHANGES = [
    ("compare", {"target": BIRTHS}, {"set": {"R0": 3}, "population": 1000, "over": 5}),
    ("steady", {"target": BIRTHS}, {"set": {"R0": 3}, "population": 1000, "along": "R0"}),
    ("steady", {"target": "arino", "set": {"u": 0.05}, "along": "sigma"}, {"between": [0.15, 0.2]}),
    ("simulate", {"target": "sir"}, {"set": {"R0": 3}, "population": 1000, "until": 9, "final_size": 0.5}),
    ("simulate", {"target": "sir"}, {"changes": [{"at": 5, "set": {"R0": 1}}]}),
    ("simulate", {"target": TIMING, "final_size": 0.2}, {"fit": "gamma"}),
    ("stock", {"target": BIRTHS, "population": 1e5}, {"set": {"R0": 3}, "population": 1e6}),
    ("stock", WAVE, {"population": 5000, "infected": 900, "r0": 3, "efficacy": 0.8, "doses_per_person": 2}),
    ("stock", WAVE, {"wastage": 0.1, "buffer": 0.1, "vial": 10, "price": 2, "dose_volume": 3, "reported": 0.5}),
    ("stock", WAVE, {"vaccinated": 100, "untargeted": True, "coverage": 0.2, "fatality": 0.01, "max_peak": 100}),
    ("stock", WAVE | {"vial": 10, "fatality": 0.1}, {"clinic_size": 4, "max_deaths": 9}),
    ("stock", WAVE, {"target_coverage": 0.9, "wastage_factor": 1.18}),
    ("stock", {"target_coverage": 0.9, "districts": "districts.csv"}, {"districts": "others.csv"}),
    ("stock", WAVE, {"r0_rise": 1, "cost_ratio": 0.2}),
    ("stock", UNSURE, {"r0_interval": [1.2, 4], "chance": 0.6, "shortage_cost": 9, "surplus_cost": 9}),
    ("stock", SERIES, {"cases": "rising.csv", "column": "b", "until": "2021-03-02"}),
    ("stock", SERIES, {"trough": ["2021-03-05", "2021-03-30"]}),
    ("stock", SERIES | {"cases": "rising.csv", "series": "daily"}, {"series": "cumulative"}),
    ("stock", SERIES | {"cases": "either order.csv", "date_order": "dmy"}, {"date_order": "mdy"}),
    ("stock", SERIES | {"cases": "two dates.csv"}, {"date_column": "report"}),
    ("stock", SERIES | {"cases": "weeks.csv"}, {"weeks": "mmwr"}),
    ("stock", SERIES | {"cases": "blank end.csv"}, {"blanks": "zero"}),
    ("stock", SERIES | {"cases": "either mark.csv", "decimal": ","}, {"decimal": "."}),
    ("stock", GROWTH, {"growth": ["2021-03-17", "2021-03-28"], "generation_time": 3, "generation_sd": 1}),
    ("procure", {"target": "orders.toml"}, {"set": {"R0": 3}}),
    ("allocate", {"target": "two groups.toml", "doses": 200}, {"set": {"R0": 4}, "doses": 100, "floor": 0.05}),
    ("schedule", CAMPAIGN, {"set": {"beta": 60}, "population": 500, "until": 0.01, "doses_per_day": 1}),
    ("schedule", CAMPAIGN, {"total_doses": 5}),
    ("schedule", CAMPAIGN | {"deliveries": "plan.json", "period": 0.01}, {"period": 0.005}),
    ("uncertainty", {"target": "draws.toml"}, {"set": {"cost_vaccine": 0.3}, "population": 99, "draws": 6, "seed": 2}),
    ("evaluate", PROGRAMMES, {"set": {"R0": 3}, "population": 99, "strategies": [{"name": "a b"}], "horizon": 3}),
    ("evaluate", PROGRAMMES, {"annual_discount": 0.1, "annual_discount_health": 0.2, "perspective": "the payer"}),
    ("evaluate", PROGRAMMES | {"target": "draws.toml"}, {"draws": 6, "seed": 2}),
    ("fit", {"target": "fit.toml", "steps": 20}, {"set": {"p": 0.1}, "draws": 9, "steps": 30, "starts": 2, "seed": 2}),
    ("fit", {"target": "fit.toml", "draws": 0}, {"population": 5000}),
    ("incentive", {"target": BIRTHS, "cost_of_funds": 0.1}, {"set": {"R0": 3}, "population": 99, "cost_of_funds": 9}),
    ("incentive", {"target": BIRTHS, "target_coverage": 0.7}, {"target_coverage": 0.79}),
    ("incentive", {"target": BIRTHS, "population": 1e5, "budget": 10}, {"budget": 20}),
    ("run", {"target": "births.toml"}, {"set": {"R0": 3}, "population": 1000}),
]  # fmt: skip
"""A verb, a call, and options that each change its result."""
REFUSALS = [
    ("stock", WAVE, "sheet", "North"),
    ("stock", WAVE, "where", {"a": 10}),
    ("check", {"target": "sir"}, "set", {"R0": -1}),
    ("procure", {"target": "orders.toml"}, "time_limit", 0),
    ("schedule", CAMPAIGN, "deliveries", "plan.json"),
    ("schedule", CAMPAIGN, "period", 1),
    ("steady", {"target": "sir"}, "between", [0, 1]),
    ("run", {"target": ROOT / "tests" / "orders.toml"}, "population", 1000),
    ("procure", {"target": "tokyo-stock"}, "set", {"R0": 2}),
]
"""A verb, a call, and an option that it must refuse by name."""
LONG_WORK = {"compare": "town.toml", "simulate": "town.toml", "uncertainty": "many draws.toml", "run": "town.toml"}
LONG_WORK["evaluate"] = "programmes.toml"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text("format = 1\n" * name.endswith(".toml") + text)


def flag(name):
    return {"changes": "--change", "target_coverage": "--target"}.get(name, "--" + name.replace("_", "-"))


def typed(verb, call):
    words = [verb]
    for name, value in call.items():
        if name in ("set", "where"):
            words += [word for key, item in value.items() for word in (flag(name), f"{key}={item}")]
        elif name == "changes":
            words += [f"--change={c['at']}:{key}={item}" for c in value for key, item in c["set"].items()]
        elif name == "strategies":
            words += [flag(name), json.dumps(value).replace('":', '" =')]
        else:
            words += [] if name == "target" else [flag(name)]
            words += value if isinstance(value, list) else [] if value is True else [value]
    return words


def test_every_option_has_a_case(command, capsys):
    covered = {(verb, name) for verb, _, options in CHANGES for name in options}
    covered |= {(verb, name) for verb, _, name, _ in REFUSALS}
    covered |= {(verb, name) for verb in LONG_WORK for name in ("jobs", "scheduler", "checkpoint")}
    for verb in VERBS:
        options = set(inspect.signature(getattr(vp, verb)).parameters) - {"target", "file"}
        assert options == {name for owner, name in covered if owner == verb}, verb
        with pytest.raises(SystemExit):
            command(verb, "--help")
        flags = set(re.findall(r"\[(--[\w-]+)", capsys.readouterr().out.split("\n\n")[0]))
        assert flags == {*map(flag, options - {"checkpoint"}), "--jobs", "--json", "--out"}, verb


@pytest.mark.parametrize(("verb", "call", "options"), CHANGES, ids=[f"{v} {' '.join(o)}" for v, _, o in CHANGES])
def test_each_option_changes_the_result(command, verb, call, options):
    """The options are added one at a time, and the command must then agree with the function."""
    last = getattr(vp, verb)(**call)
    for name, value in options.items():
        call = call | {name: value}
        before, last = last, getattr(vp, verb)(**call)
        assert (last.to_dict(), str(last)) != (before.to_dict(), str(before)), name
    assert command(*typed(verb, call), "--json", "--jobs", 1).data == last.to_dict()
    if "population" in options:  # Head counts may be in the tables alone.
        assert command(*typed(verb, call)).raw.strip() == str(last).strip()


@pytest.mark.parametrize(("verb", "call", "name", "value"), REFUSALS)
def test_an_option_that_cannot_be_used_is_refused(command, verb, call, name, value):
    with pytest.raises(vp.InputError, match=flag(name)):
        getattr(vp, verb)(**call, **{name: value})
    outcome = command(*typed(verb, call | {name: value}))
    assert (outcome.status, flag(name) in outcome.err) == (2, True)


@pytest.mark.parametrize(("verb", "target"), LONG_WORK.items())
@pytest.mark.slow
def test_long_work_goes_where_it_is_sent(command, monkeypatch, verb, target):
    distributed, pools = pytest.importorskip("distributed"), []

    class Pool(ThreadPoolExecutor):
        def __init__(self, jobs, **_):
            super().__init__(1)
            pools.append(jobs)

        def shutdown(self, **_):
            super().shutdown(cancel_futures=True)

    def no_cluster(address, **_):
        raise OSError(f"asked for {address}")

    monkeypatch.setattr(loky, "get_reusable_executor", Pool)
    monkeypatch.setattr(distributed, "Client", no_cluster)
    getattr(vp, verb)(target, jobs=2, checkpoint="kept")
    assert (set(pools), any(Path("kept").rglob("*.npz"))) == ({2}, True)
    with pytest.raises(vp.InputError, match="asked for ours"):
        getattr(vp, verb)(target, scheduler="ours")
    assert "asked for ours" in command(verb, target, "--scheduler", "ours").err
    pools.clear()
    monkeypatch.setattr(vp.Result, "write", lambda *_: [])
    assert command(verb, target, "--jobs", 2, "--out", "out").status == 0
    assert (set(pools), any(Path("out").rglob("*.npz"))) == ({2}, True)


def repeated(command, result):
    result.write("report")
    (line,) = re.findall(r"<pre>(vaxpolicy .*?)</pre>", Path("report/report.html").read_text("utf-8"))
    outcome = command(*shlex.split(html.unescape(line))[1:], "--json")
    assert outcome.status == 0, outcome.err
    return outcome.data


TWO = {"target": Path("two groups.toml")}
REPEATS = [
    ("simulate", TWO | {"set": {"R0": np.array([2, 10 / 3]), "p": {"old, 65+": np.float32(0.1), "young": "1/4"}}}),
    ("simulate", TWO | {"set": {"R0": (np.int64(2), "max(2, 3)"), "p": Fraction(1, 7)}, "until": np.float64(30)}),
    ("simulate", TWO | {"changes": [{"at": 5, "set": {"R0": np.array([1.0, 2.0])}}]}),
    ("simulate", TWO | {"changes": ({"at": 5, "set": {"R0": [1, 2], "p": 0.1}},)}),
    ("simulate", {"target": "changes.toml", "changes": []}),
    ("steady", {"target": BIRTHS, "along": "cost_vaccine", "between": np.array([-1e-5, 1])}),
    ("allocate", TWO | {"doses": 200, "floor": np.array([0.1, 0.2])}),
    ("allocate", TWO | {"doses": 200, "floor": {"old, 65+": 0.3, "young": 0}}),
    ("schedule", CAMPAIGN | {"deliveries": [{"at": 0.005, "doses": np.int64(9), "expires": 0.015}]}),
    ("stock", GROWTH | {"cases": Path("my cases.csv"), "growth": (DAYS[20], DAYS[35]), "until": datetime(2021, 4, 2)}),
    ("stock", WAVE | {"r0_interval": np.array([1.5, 3]), "untargeted": True, "vaccinated": 0}),
]


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing would take most of the time."""
    monkeypatch.setattr(vp.Result, "_exhibits", lambda self: [])


@pytest.mark.parametrize(("verb", "call"), REPEATS)
def test_the_reports_command_repeats_the_run(command, no_figures, verb, call):
    result = getattr(vp, verb)(**call)
    assert repeated(command, result) == result.to_dict()


def test_later_edits_by_the_caller_do_not_change_the_command(command, no_figures):
    values = {"R0": np.array([2.0, 3.0])}
    result = vp.simulate("two groups.toml", set=values)
    values["R0"][0], values["p"] = 9, 0.5
    assert repeated(command, result) == result.to_dict()
