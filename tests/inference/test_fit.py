"""Fits: against published cases, closed forms, and data made from known values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import solve_ivp

import vaxpolicy as vp
from paths import BIRTHS, DATA, needs_data
from vaxpolicy.definition.fitting.reading import read_problem
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.inference.surface import Surface

SIR = {
    "format": 1,
    "regime": "outbreak",
    "time_unit": "day",
    "compartments": ["S", "I", "R", "V"],
    "infected": ["I"],
    "flows": [
        {"from": "S", "to": "V", "share": "p", "kind": "dose", "cost": 0.1},
        {"from": "S", "to": "I", "rate": "beta * mix(I)", "kind": "infection", "cost": 1},
        {"from": "I", "to": "R", "rate": "gamma", "name": "recoveries"},
    ],
    "decisions": {"p": {"max": 1}},
    "parameters": {"beta": 1, "gamma": 0.2, "seed": "1 / 763"},
    "initial": {"S": "1 - seed", "I": "seed"},
}
CATALYTIC = {
    "format": 1,
    "regime": "endemic",
    "time_unit": "year",
    "compartments": ["S", "I"],
    "infected": ["I"],
    "flows": [
        {"to": "S", "rate": 0.0125},
        {"from": "S", "to": "I", "rate": "force", "kind": "infection"},
        {"from": ["S", "I"], "rate": 0.0125},
    ],
    "parameters": {"force": 0.01},
}
PRIORS = {"beta": {"uniform": [0.1, 5]}, "gamma": {"uniform": [0.05, 2]}}
DAYS = np.arange(1, 41)


def study(data=(), priors=PRIORS, model=SIR, targets=(), population=763, **more):
    return {
        "model": model,
        "population": population,
        "fit": {"parameters": priors, "data": list(data), "targets": list(targets)},
        **more,
    }


def values(result):
    return [estimate["value"] for estimate in result.estimates.values()]


def wave(beta=0.6, gamma=0.25, seed=1 / 763):
    """Shares infected and newly infected on each of DAYS."""
    path = solve_ivp(
        lambda _, y: [-beta * y[0] * y[1], (beta * y[0] - gamma) * y[1]],
        (0, 40),
        [1 - seed, seed],
        "DOP853",
        [0, *DAYS],
        rtol=1e-11,
        atol=1e-14,
    ).y
    return path[1, 1:], -np.diff(path[0])


def series(column, observes="I", likelihood="poisson", **more):
    table = pd.DataFrame({"day": DAYS, "seen": column})
    return {"file": table, "time": "day", "column": "seen", "observes": observes, "likelihood": likelihood, **more}


SCHOOL = {"file": DATA / "school-1978.csv", "time": "day", "column": "in_bed", "observes": "I"}


@needs_data
@pytest.mark.parametrize("time", ["day", "date"])
def test_the_boarding_school(time):
    result = vp.fit(study([SCHOOL | {"likelihood": "poisson", "time": time}]), draws=0)
    assert (*values(result), result.log_likelihood) == approx((1.689435, 0.476116, -76.289077), abs=1e-6)
    assert list(result.r0.values()) == approx([3.54836, 3.3982, 3.7083], abs=6e-5)
    assert not result.fits and "does not fit" in result.warnings[0]


@needs_data
def test_the_school_with_a_negative_binomial_and_stans_priors():
    result = vp.fit(study([SCHOOL | {"likelihood": "negative binomial"}]), draws=0)
    assert (*values(result)[:2], result.log_likelihood) == approx((1.726641, 0.541046, -60.835014), abs=1e-6)
    assert values(result)[2] == approx(11.974, abs=1e-3)
    priors = {"beta": {"normal": [2, 1]}, "gamma": {"normal": [0.4, 0.5]}, "inverse": {"exponential": 5}}
    drawn = vp.fit(
        study([SCHOOL | {"likelihood": "negative binomial", "size": "1 / inverse"}], priors), draws=3000
    ).posterior
    # Three standard errors of the mean, and of the two quantiles.
    assert drawn["converged"] and drawn["r0"]["mean"] == approx(3.2224, abs=0.016)
    assert (drawn["r0"]["low"], drawn["r0"]["high"]) == approx((2.737, 3.826), abs=0.06)


@needs_data
@pytest.mark.parametrize(
    ("name", "force", "height"), [("hepatitis-a", 0.0505004, -108.596842), ("rubella", 0.1043777, -132.563818)]
)
def test_a_constant_force_from_serology(name, force, height):
    data = {"file": DATA / f"{name}-serology.csv", "age": "age", "column": "pos", "out_of": "tot"}
    result = vp.fit(
        study([data | {"observes": "I", "likelihood": "binomial"}], {"force": {"uniform": [0.001, 1]}}, CATALYTIC),
        draws=0,
    )
    assert (values(result)[0], result.log_likelihood) == approx((force, height), abs=1e-6)
    if name == "hepatitis-a":
        assert list(result.estimates["force"].values())[1:] == approx([0.045854, 0.055548], abs=1e-6)


@pytest.mark.parametrize("likelihood", [{"likelihood": "poisson"}, {"likelihood": "negative binomial", "size": 50}])
def test_cases_in_wide_bands_of_age_out_of_their_populations(likelihood):
    """Read at its middle, the last band would have a third of its cases."""
    edges, people = np.array([0, 5, 15, 45]), np.array([1e11, 3e11, 7e11])
    cases = np.round(people * -np.diff(np.exp(-0.2 * edges)) / np.diff(edges))
    table = pd.DataFrame({"age": ["0-4", "5-14", "15-44"], "people": people, "cases": cases})
    data = {"file": table, "age": "age", "column": "cases", "out_of": "people", "observes": "new(I)"}
    result = vp.fit(study([data | likelihood], {"force": {"uniform": [0.01, 1]}}, CATALYTIC), draws=0)
    assert values(result) == approx([0.2], rel=1e-5)


def test_dated_counts_with_points_between_thousands_and_a_catchment(write):
    text = "Woche;Fälle;Einwohner\n2025-W10;1.785;91.234\n2025-W11;2.215;108.766\n"
    data = {"file": write(text, "cases.csv"), "time": "Woche", "column": "Fälle", "out_of": "Einwohner"}
    data |= {"observes": "share * (S + I + R)", "likelihood": "poisson"}
    assert values(vp.fit(study([data], {"share": {"uniform": [0, 1]}}), draws=0)) == approx([0.02], rel=1e-6)


def test_under_reported_cases_and_a_seed_come_back():
    ill, new = wave(seed=2e-4)
    priors = PRIORS | {"seed": {"uniform": [0, 0.01]}, "reported": {"beta": [2, 2]}}
    data = [series(0.3e5 * new, "reported * new(I)", "lognormal", sd=0.1), series(1e5 * ill, "I", "normal", sd=50)]
    result = vp.fit(study(data, priors, population=1e5), draws=0)
    assert values(result) == approx([0.6, 0.25, 2e-4, 0.3], rel=1e-6)
    assert result.warnings == [] and result.fits


def test_head_counts_dates_and_named_flows_read_alike():
    ill, new = wave()
    model = SIR | {"initial": {"S": 762, "I": 1}, "parameters": {"beta": 1, "gamma": 0.2}}
    model["flows"] = [SIR["flows"][0], SIR["flows"][1] | {"rate": "beta * I / 763"}, SIR["flows"][2]]
    recovered = 763 * (new - np.diff(ill, prepend=1 / 763))
    weeks = pd.DataFrame(
        {"week": pd.date_range("2024-01-01", periods=5, freq="7D"), "n": recovered[:35].reshape(5, 7).sum(1)}
    )
    weekly = {
        "file": weeks,
        "time": "week",
        "column": "n",
        "observes": "new(recoveries)",
        "likelihood": "normal",
        "sd": 1,
    }
    tested = series(np.round(1e9 * ill), "I / (S + I + R)", "binomial", out_of=1e9)
    for data in (weekly, tested):
        target = study([data], model=model)
        del target["population"]
        assert values(vp.fit(target, draws=0)) == approx([0.6, 0.25], rel=1e-5)


def test_the_interval_and_posterior_of_a_poisson_mean():
    """The counts are Poisson round reported * a known curve, so the posterior of `reported` is a gamma."""
    curve = 763 * wave(1, 0.2)[0]
    counts = np.random.default_rng(0).poisson(0.01 * curve)
    result = vp.fit(study([series(counts, "reported * I")], {"reported": {"uniform": [0, 1]}}), draws=2000)
    value, low, high = result.estimates["reported"].values()
    assert value == approx(counts.sum() / curve.sum())
    falls = [
        stats.poisson.logpmf(counts, value * curve).sum() - stats.poisson.logpmf(counts, end * curve).sum()
        for end in (low, high)
    ]
    assert falls == approx([1.920729] * 2, abs=1e-4)
    exact, drawn = stats.gamma(counts.sum() + 1, scale=1 / curve.sum()), result.posterior["parameters"]["reported"]
    assert [drawn[key] for key in ("mean", "low", "high")] == approx(
        [exact.mean(), *exact.ppf([0.025, 0.975])], abs=0.2 * exact.std()
    )


@pytest.mark.parametrize(("observes", "estimate", "r0"), [("R0", 3.7, 3.7), ("S", 0.125, 8)])
def test_one_target_is_solved_exactly(observes, estimate, r0):
    target = {"observes": observes, "estimate": estimate}
    priors = {"R0": {"uniform": [0.5, 20]}}
    assert values(vp.fit(study(priors=priors, model=BIRTHS, targets=[target]))) == approx([r0], rel=1e-8)
    ends = [0.9 * estimate, 1.3 * estimate]
    found = vp.fit(study(priors=priors, model=BIRTHS, targets=[target | {"interval": ends}]), draws=0).estimates["R0"]
    assert (found["low"], found["high"]) == approx(
        sorted(end if observes == "R0" else 1 / end for end in ends), rel=1e-5
    )
    with pytest.raises(vp.NoAnswerError, match="failed to meet"):
        vp.fit(study(priors=priors, model=BIRTHS, targets=[target | {"estimate": 30}]))


def test_a_steady_state_by_age_band():
    truth = vp.steady("rubella", set={"beta": 250}).states[1]["compartments"]["S"]
    table = pd.DataFrame({"ages": list(truth), "immune": [round(1e8 * (1 - share)) for share in truth.values()]})
    data = {
        "file": table,
        "age": "ages",
        "column": "immune",
        "out_of": 1e8,
        "observes": "1 - S",
        "likelihood": "binomial",
    }
    assert values(vp.fit(study([data], {"beta": {"uniform": [50, 900]}}, "rubella"), draws=0)) == approx(
        [250], rel=1e-6
    )


@pytest.mark.parametrize("likelihood", ["poisson", "negative binomial", "binomial", "normal", "lognormal"])
@pytest.mark.parametrize("along", ["time", "age"])
def test_slopes_are_exact(likelihood, along):
    table = pd.DataFrame({"x": [2, 5, 9] * 2, "who": ["young"] * 3 + ["old"] * 3, "seen": [3, 9, 14, 2, 4, 11]})
    data = {"file": table, along: "x", "group": "who", "column": "seen", "likelihood": likelihood}
    data |= {"observes": "scale * (I + R + new(I))"} | ({"out_of": 40} if likelihood == "binomial" else {"per": 50})
    groups = {"names": ["young", "old"], "population": [500, 263], "contacts": [[5, 1], [2, 3]]}
    model, priors = (
        (SIR, PRIORS | {"seed[old]": {"uniform": [0, 0.1]}})
        if along == "time"
        else ("sir-births", {"R0": {"uniform": [2, 9]}})
    )
    opened = open_study(study([data], priors | {"scale": {"uniform": [0, 1]}}, model, groups=groups))
    surface = Surface(read_problem(opened.document.table("fit"), in_shares(opened.scenario)))
    at = (surface.low + 2 * surface.high) / 3
    steps = 1e-5 * np.eye(len(at))
    assert surface.point(at).slope == approx(
        (surface.heights(at + steps) - surface.heights(at - steps)) / 2e-5, rel=1e-4, abs=1e-5
    )


def test_plain_words_for_what_the_data_cannot_say():
    counts = np.random.default_rng(1).poisson(763 * wave()[0])
    twins = {"a": {"uniform": [0.1, 5]}, "b": {"uniform": [0.1, 5]}}
    result = vp.fit(study([series(counts, "a * b * I")], PRIORS | twins), steps=100)
    assert result.confounded == [["a", "b"]] and "cannot tell a and b apart" in " ".join(result.warnings)
    assert not result.posterior["converged"] and "have not converged" in " ".join(result.warnings)
    result = vp.fit(study([series(counts)], PRIORS | {"gamma": {"uniform": [0.3, 2]}}), draws=0)
    assert result.on_a_bound == ["gamma"] and result.estimates["gamma"]["low"] == 0.3


def test_values_that_cannot_be_solved_are_counted():
    counts = np.random.default_rng(1).poisson(763 * wave()[0])
    result = vp.fit(study([series(counts, "I + 1e-9 * sqrt(1 - beta)")]), draws=0)
    assert values(result) == approx([0.6, 0.25], rel=0.05) and 0 < result.failed < result.tried


def test_run_carries_the_fit_into_the_decision(tmp_path):
    counts = np.random.default_rng(1).poisson(763 * wave()[0])
    strategies = [{"name": "none"}, {"name": "half", "set": {"p": 0.5}}]
    target = study([series(counts)], stock={}, evaluate={"horizon": 200, "strategies": strategies})
    target["fit"]["draws"] = 200
    result, fitted = vp.run(target, jobs=1), vp.fit(target)
    assert result.fit["estimates"] == fitted.estimates and result.compare["r0"] == approx(fitted.r0["value"])
    drawn = fitted.posterior["r0"]
    assert result.uncertainty["r0"] == approx(drawn) and result.evaluate["draws"] == 200
    ends = [763 * (1 - 1 / drawn[end]) for end in ("low", "high")]
    assert [result.stock["interval"][end] for end in ("low", "high")] == approx(ends, abs=2)
    fitted.write(tmp_path)
    assert "calibrated to" in (tmp_path / "report.html").read_text("utf-8")
    again = vp.uncertainty({"model": SIR, "uncertainty": {"table": tmp_path / "posterior.csv"}}, jobs=1)
    assert again.r0 == approx(drawn) and again.warnings == []


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (study([series(DAYS) | {"column": "cases"}]), "no column 'cases'"),
        (study([series(DAYS, "J")]), "unknown name 'J'"),
        (study([series(DAYS)], {"bta": {"uniform": [0, 1]}}), "unknown parameter 'bta'"),
        (study([series(DAYS - 2)]), "row 1: -1 is negative"),
        (study([series(DAYS, likelihood="binomial", out_of=39)]), "40 is above its 'out_of'"),
        (study([series(DAYS)], model=SIR | {"horizon": 30}), "past the model's horizon"),
        (study([series(DAYS) | {"file": pd.DataFrame({"day": [-1, 2], "seen": [1, 2]})}]), "before the run"),
        (study([series(DAYS, until=1)]), "2 parameters to fit, and only 1 observation"),
    ],
)
def test_bad_fits_are_refused(target, cause):
    with pytest.raises(vp.InputError, match=cause):
        vp.fit(target)


@pytest.mark.parametrize("seed", [0, 5])
def test_early_growth_fixes_only_the_difference_of_the_rates(seed):
    counts = np.random.default_rng(seed).poisson(1e7 * wave(seed=1e-6)[1])
    priors = PRIORS | {"seed": {"uniform": [0, 1e-3]}}
    result = vp.fit(study([series(counts, "new(I)", until=12)], priors, population=1e7), draws=0, starts=2)
    assert {"beta", "gamma"} <= set(result.confounded[0]) and "failed" not in " ".join(result.warnings)
    assert result.starts[0] == approx(result.starts[1], abs=1e-6)
    # Each end of R0 lies on a bound of gamma, so it is the end that beta has with gamma fixed there.
    for end, gamma in (("low", 2), ("high", 0.05)):
        fixed = {"beta": {"uniform": [gamma * result.r0[end], gamma * result.r0[end] + 1e-9]}, "seed": priors["seed"]}
        target = study([series(counts, "new(I)", until=12)], fixed, population=1e7, parameters={"gamma": gamma})
        assert result.log_likelihood - vp.fit(target, draws=0, starts=1).log_likelihood == approx(1.9207, abs=2e-3)


def test_a_running_total_is_pointed_out():
    counts = np.random.default_rng(0).poisson(763 * wave()[1])
    for data, is_total in ((series(np.cumsum(counts), "1 - S", "normal"), True), (series(counts, "new(I)"), False)):
        assert ("running total" in " ".join(vp.fit(study([data]), draws=0, starts=1).warnings)) == is_total


def test_priors_are_cut_where_the_data_make_no_sense_of_them():
    data = series(np.random.default_rng(0).poisson(300 * wave(1, 0.2)[0]), "k * I", "negative binomial", size="phi")
    assert vp.fit(study([data], {"k": {"normal": [0.5, 2]}, "phi": {"normal": [5, 20]}}), draws=0).failed < 5


def test_dates_with_a_column_of_groups():
    groups = {"names": ["young", "old"], "population": [500, 263], "contacts": [[5, 1], [2, 3]]}
    table = pd.DataFrame({"day": [1, 2, 3] * 2, "who": ["old"] * 3 + ["young"] * 3, "n": [0, 1, 1, 1, 3, 6]})
    table["date"] = [f"0{day}/01/2021" for day in table["day"]]

    def fitted(**keys):
        data = {"file": table, "group": "who", "column": "n", "observes": "new(I)", "likelihood": "poisson", **keys}
        return vp.fit(study([data], {"beta": PRIORS["beta"]}, groups=groups), draws=0, starts=1)

    assert values(fitted(time="date", date_order="dmy")) == approx(values(fitted(time="day")))
    with pytest.raises(vp.InputError, match='Say which with date_order = "dmy" or "mdy"'):
        fitted(time="date")


def test_a_copy_of_the_built_in_study_brings_its_data(tmp_path):
    vp.new("outbreak-fit", tmp_path / "first.toml")
    vp.new("outbreak-fit", tmp_path / "second.toml")
    result = vp.fit(tmp_path / "second.toml", draws=0)
    assert result.estimates["beta"]["low"] < 0.6 < result.estimates["beta"]["high"] and result.warnings == []
    (tmp_path / "synthetic-cases.csv").write_text("mine")
    with pytest.raises(vp.InputError, match="exists already"):
        vp.new("outbreak-fit", tmp_path / "third.toml")
    assert (tmp_path / "synthetic-cases.csv").read_text() == "mine" and not (tmp_path / "third.toml").exists()


def test_many_rows_at_once_are_each_as_alone():
    """Hundreds of rows take another route through the kernels, as the band of a figure does."""
    opened = open_study(study([series(DAYS, "new(I)")]))
    surface = Surface(read_problem(opened.document.table("fit"), in_shares(opened.scenario)))
    (predicted,) = surface.predictions(np.linspace([0.4, 0.1], [0.6, 0.25], 500))
    assert predicted.means[[0, -1]] == approx(763 * np.array([wave(0.4, 0.1)[1], wave()[1]]), rel=1e-6)
