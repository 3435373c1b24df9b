import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import vaxpolicy as vp
from paths import BIRTHS, OUTBREAK, TIMING
from vaxpolicy.definition.study.study import Workers
from vaxpolicy.execution.workers import run_chunks
from vaxpolicy.questions.uncertainty.expected_cost import ExpectedCost, Trial, least_on_a_line
from vaxpolicy.questions.uncertainty.several_choices import least_in_a_box

WIDE = "zeta = { uniform = [0.05, 0.3] }\nc_f = { uniform = [2, 12] }\nc_m = { uniform = [2, 12] }\n"
WIDE += "cost_vaccine = { uniform = [0.02, 0.6] }"


@pytest.fixture
def study(write):
    def study(parameters, model="hpv", settings="draws = 512"):
        model = model if isinstance(model, str) else model.as_posix()
        return write(
            f'format = 1\nmodel = "{model}"\n[uncertainty]\n{settings}\n[uncertainty.parameters]\n{parameters}',
            "u.toml",
        )

    return study


def agrees_with_compare(model, row, names, decision="p"):
    result = vp.compare(model, set=row[names].to_dict())
    stable = [entry for entry in result.nash if entry["stable"]]
    nash = max(stable, key=lambda entry: entry["cost"])["coverage"][decision] if stable else np.nan
    herd = result.herd_immunity[decision] if result.herd_immunity else np.nan
    expected = [result.r0, nash, result.social["coverage"][decision], herd, result.subsidy[decision], len(result.nash)]
    columns = ["r0", *(f"{key}_{decision}" for key in ("nash", "social", "herd_immunity", "subsidy")), "equilibria"]
    assert row[columns].tolist() == approx(expected, abs=1e-5, nan_ok=True)


def test_rows_agree_with_compare_with_three_equilibria_too(study):
    draws = vp.uncertainty(study(WIDE, settings="draws = 2000\nsobol = 0"), jobs=1).to_frame("draws")
    several = draws[draws.equilibria == 3]
    assert len(several) > 10
    for _, row in pd.concat([draws.head(12), several.head(8), draws[draws.herd_immunity_p.notna()].head(5)]).iterrows():
        agrees_with_compare("hpv", row, ["zeta", "c_f", "c_m", "cost_vaccine"])


@pytest.mark.parametrize(
    ("model", "name", "ends", "decision"),
    [(OUTBREAK, "R0", [0.8, 4], "p"), (TIMING, "cost_vaccine", [0.01, 1], "u"), ("arino", "sigma", [0.02, 0.12], "u"),
     ("measles-waning", "k1", [30, 100], "p"), ("sirs", "beta", [0.2, 1.5], "u")],
    ids=["outbreak", "integrated", "backward", "waning", "closed"],
)  # fmt: skip
def test_any_model(study, model, name, ends, decision):
    result = vp.uncertainty(study(f"{name} = {{ uniform = {ends} }}", model, "draws = 12"), jobs=1)
    assert result.failed == 0
    assert result.no_equilibrium == result.to_frame("draws")[f"nash_{decision}"].isna().sum()
    assert bool(result.no_equilibrium) == ("no stable equilibrium" in " ".join(result.warnings))
    for _, row in result.to_frame("draws").head(2).iterrows():
        agrees_with_compare(model, row, [name], decision)


@pytest.mark.parametrize(
    ("model", "drawn"),
    [("hpv", WIDE), ("arino", "sigma = { uniform = [0.02, 0.12] }\ncost_vaccine = { uniform = [0.01, 3] }")],
    ids=["three equilibria", "backward"],
)
def test_steps_inside_kernels_agree_with_lapack_in_every_draw(study, monkeypatch, model, drawn):
    path = study(drawn, model, "draws = 512\nsobol = 0")
    found = vp.uncertainty(path, jobs=1)
    for module in ("linear", "spectral"):
        monkeypatch.setattr(f"vaxpolicy.numerics.{module}.MANY_SYSTEMS", np.inf)
    monkeypatch.setattr(ExpectedCost, "may_persist", property(lambda _: True, lambda *_: None), raising=False)
    expected = vp.uncertainty(path, jobs=1)
    assert found.to_frame("draws").equilibria.nunique() > 1
    pd.testing.assert_frame_equal(found.to_frame("draws"), expected.to_frame("draws"), rtol=1e-7, atol=1e-9)
    assert found.least_expected_cost["cost"] == approx(expected.least_expected_cost["cost"], rel=1e-9)


def test_summaries_against_closed_forms(study):
    result = vp.uncertainty(study("R0 = { uniform = [2, 8] }", BIRTHS, "draws = 2048"), population=1e6, jobs=1)
    r0 = 2 + 6 * (np.arange(20_000) + 0.5) / 20_000
    best = minimize_scalar(
        lambda p: 0.1 * p + np.maximum(1 - p - 1 / r0, 0).mean(), bounds=(0, 1), options={"xatol": 1e-7}
    )
    assert result.least_expected_cost == {
        "coverage": approx({"p": best.x}, abs=1e-3),
        "cost": approx(best.fun, rel=1e-4),
    }
    assert result.evpi == approx(best.fun - 0.1 * (1 - 1 / r0).mean(), rel=1e-3)
    assert (result.r0["low"], result.r0["high"]) == approx((2.15, 7.85), abs=0.005)
    assert (result.doses["median"], result.chance_of_shortfall) == (approx(0.8 * 12_500, rel=1e-3), 1)


def test_sobol_indices_of_a_product(study):
    # R0 is in proportion to beta / gamma, and does not depend on the cost.
    parameters = (
        "beta = { uniform = [0.5, 1.5] }\ngamma = { uniform = [0.1, 0.4] }\ncost_vaccine = { uniform = [0, 1] }"
    )
    found = vp.uncertainty(study(parameters, "seir", "draws = 1024\nsobol = 1024"), jobs=1).sobol["r0"]
    means, squares = np.array([1, np.log(4) / 0.3]), np.array([1 + 1 / 12, 25])
    first = (squares - means**2) * means[::-1] ** 2 / (squares.prod() - means.prod() ** 2)
    assert [entry["first"] for entry in found.values()] == approx([*first, 0], abs=0.01)
    assert [entry["total"] for entry in found.values()] == approx([*(1 - first[::-1]), 0], abs=0.01)


@pytest.mark.parametrize(
    ("text", "mean", "interval"),
    [
        ("triangular = [0, 0.3, 0.6]", 0.3, (0.0671, 0.5329)),
        ("normal = [0.3, 0.02]", 0.3, (0.2608, 0.3392)),
        ("lognormal = [-2, 0.1]", 0.1360, (0.1112, 0.1646)),
        ("beta = [1, 3]", 0.25, (0.0084, 0.7076)),
        ("gamma = [1, 0.1]", 0.1, (0.0025, 0.3689)),
        *(
            (f'distribution = "{kind}", estimate = 0.3, interval = [0.27, 0.33]', 0.3, (0.27, 0.33))
            for kind in ("uniform", "triangular", "normal", "lognormal", "beta", "gamma")
        ),
    ],
)
def test_distributions(study, text, mean, interval):
    path = study(f"cost_vaccine = {{ {text} }}", BIRTHS, "draws = 2048\nsobol = 0")
    drawn = vp.uncertainty(path, jobs=1).to_frame("draws").cost_vaccine
    assert (drawn.mean(), *drawn.quantile([0.025, 0.975])) == approx((mean, *interval), abs=0.003)


def test_a_table_of_draws_keeps_its_rows_and_lists_failures(study, write):
    write("chain;R0;gamma\n1;2,5;20\n1;4;-3\n2;8;30\n", "posterior.csv")
    result = vp.uncertainty(study("", BIRTHS, 'table = "posterior.csv"'))
    assert result.to_frame("draws").nash_p.tolist() == approx([1 - 1 / 2.25, np.nan, 1 - 1 / 7.2], nan_ok=True)
    (failure,) = result.failures
    assert (result.failed, failure["parameters"], "negative" in failure["cause"]) == (1, {"R0": 4, "gamma": -3}, True)


@pytest.mark.parametrize(("model", "draws"), [("hpv", 16), ("hpv-both-sexes", 2), ("sir-campaign", 2)])
@pytest.mark.slow
def test_an_uncertain_price_is_planned_for_at_its_mean(study, model, draws):
    # Cost is linear in the price. The optimum is a kink in the first two models, and smooth in the third.
    result = vp.uncertainty(study("cost_vaccine = { uniform = [0.1, 0.2] }", model, f"draws = {draws}\nsobol = 0"))
    best = vp.compare(model, set={"cost_vaccine": result.to_frame("draws").cost_vaccine.mean()}).social
    assert result.least_expected_cost["coverage"] == approx(best["coverage"], rel=1e-4, abs=1e-8)
    assert result.least_expected_cost["cost"] == approx(best["cost"], rel=1e-6)


def test_the_least_cost_on_a_curved_kink_and_on_a_bound():
    def price(x):
        outside = x[0] ** 2 + x[1] ** 2 - 0.25
        cost = -3 * x[0] - 4 * x[1] + x[2] + 20 * max(outside, 0)
        return Trial(x, cost, np.array([-3, -4, 1]) + 40 * (outside > 0) * x * [1, 1, 0])

    best, finished = least_in_a_box(price, price(np.array([1.0, 0.0, 0.5])), 1.0)
    assert (finished, best.position[2]) == (True, 0)
    assert best.position[:2] == approx([0.3, 0.4], abs=1e-5)


@pytest.mark.parametrize("start", [0.0, 0.3, 0.9])
def test_the_least_cost_just_past_a_jump(start):
    def price(x):
        return Trial(x, x[0] if x[0] >= 0.4 else 3 - x[0], np.array([1.0 if x[0] >= 0.4 else -1.0]))

    assert least_on_a_line(price, price(np.array([start])), 0.005).cost == approx(0.4, abs=1e-5)


@pytest.mark.parametrize(
    ("parameters", "settings", "words"),
    [
        ("zeta = { uniform = [0.5, 1.2] }", "", "zeta: the distribution reaches outside the bounds of zeta, 0 to 1"),
        ("zeta = { normal = [0.2, 0.1] }", "", "truncate = true"),
        ("zeta = { uniform = [0.3, 0.1] }", "", "rising order"),
        ("zetta = { uniform = [0.1, 0.3] }", "", "Did you mean 'zeta'?"),
        ("zeta = { uniform = [0.1, 0.3] }", "draws = 1e9", "at most 1,000,000"),
    ],
)
def test_bad_distributions(command, study, parameters, settings, words):
    outcome = command("uncertainty", study(parameters, settings=settings))
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_one_seed_gives_one_result_here_in_processes_and_on_a_cluster(study):
    distributed = pytest.importorskip("distributed")
    path = study(WIDE, settings="draws = 12600\nsobol = 16")
    expected = vp.uncertainty(path, jobs=1)
    assert vp.uncertainty(path, jobs=2).to_frame("draws").equals(expected.to_frame("draws"))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        found = vp.uncertainty(path, scheduler=cluster.scheduler_address)
    assert found.to_dict() == expected.to_dict()
    assert found.to_frame("draws").equals(expected.to_frame("draws"))


def test_a_lost_worker_is_replaced(tmp_path):
    def work(n):
        if n == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"n": np.array(n)}

    assert [chunk["n"] for chunk in run_chunks(work, [(n,) for n in range(5)], Workers(2), "test")] == list(range(5))


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize(("stop", "jobs"), [("SIGKILL", 1), ("SIGINT", 2)])
def test_a_run_stopped_halfway_resumes_to_the_same_file(command, study, tmp_path, stop, jobs):
    path, out = study(WIDE, settings=f"draws = {12_500 * jobs + 100}\nsobol = 0"), tmp_path / "out"
    arguments = ["uncertainty", str(path), "--out", str(out), "--jobs", str(jobs)]
    with subprocess.Popen([sys.executable, "-m", "vaxpolicy", *arguments], stderr=subprocess.PIPE, text=True) as child:
        while child.poll() is None and not (kept := list(out.glob(".vaxpolicy-progress/*/*.npz"))):
            time.sleep(0.01)
        child.send_signal(getattr(signal, stop))
        assert "Traceback" not in child.communicate()[1]
    assert not (out / "draws.csv").exists()
    refused = command(*arguments, "--seed", 2)
    assert (refused.status, "inputs have changed" in refused.err) == (2, True)
    written = kept[0].stat().st_mtime_ns
    resumed = vp.uncertainty(path, checkpoint=out, jobs=jobs)
    assert kept[0].stat().st_mtime_ns == written
    resumed.write(out)
    vp.uncertainty(path, jobs=2).write(tmp_path / "whole")
    assert (out / "draws.csv").read_bytes() == (tmp_path / "whole" / "draws.csv").read_bytes()
    assert not (out / ".vaxpolicy-progress").exists()
