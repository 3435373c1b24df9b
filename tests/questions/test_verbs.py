import os
import select
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

import vaxpolicy as vp
from paths import BIRTHS, OUTBREAK
from vaxpolicy.numerics.optimise import ipopt


def test_the_hpv_study_speaks_plainly_and_saves_its_curves(command, tmp_path):
    outcome = command("run", "hpv-game", "--out", tmp_path)
    assert all(text in outcome.out for text in ("R0 is 1.88", "needs 95.6%", "settle at 71.3%", "everyone is 95.6%"))
    assert "calibration, not reproduction" in outcome.out
    assert "agree with 4 of 4" in outcome.out
    curves = pd.read_csv(tmp_path / "utilities.csv")
    assert curves.U.to_numpy() == approx(curves.p * curves.U_v + (1 - curves.p) * curves.U_s)
    sweep = pd.read_csv(tmp_path / "sweep.csv").set_index("cost_vaccine")
    assert sweep.nash_p[[0.05, 0.2, 0.4]].tolist() == approx([0.928917, 0.713423, 0], abs=1e-6)
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_over_two_parameters(write):
    study = write(f'format = 1\nmodel = "{BIRTHS.as_posix()}"\n[sweep]\nR0 = [2, 4]\ncost_vaccine = [0.1, 0.2, 0.3]')
    result = vp.run(study)
    frame = result.to_frame("sweep")
    assert frame.nash_p.to_numpy() == approx(1 - 1 / (frame.R0 * (1 - frame.cost_vaccine)))
    assert (len(frame), len(result.plot("sweep").axes)) == (6, 4)


def test_a_claim_that_fails_says_so(write):
    claim = '[[claims]]\nclaim = "R0"\npublished = 2\nresult = "compare.r0"\ntolerance = 0.1\nreason = "Rounded."'
    (verdict,) = vp.run(write(f'format = 1\nmodel = "hpv"\n{claim}')).claims
    assert (verdict["verdict"], verdict["computed"], verdict["reason"]) == ("differs", approx(1.88), "Rounded.")


def test_steady_states(command):
    data = command("steady", BIRTHS, "--set", "p=0.5", "--json").data
    free, endemic = data["states"]
    assert (data["r_effective"], free["endemic"], free["stable"], endemic["stable"]) == (
        approx(2.5),
        False,
        False,
        True,
    )
    assert endemic["compartments"]["S"] == approx(0.2)
    assert endemic["definitions"]["force"] == approx(0.0125 * 1.5)


def test_a_trajectory_survives_a_very_deep_trough(edited):
    model = edited(BIRTHS, "decisions", "initial = { S = 0.999, I = 0.001 }\ndecisions")
    frame = vp.simulate(model, until=45).to_frame("trajectory")
    assert frame.I.min() < 1e-80
    assert frame.I[frame.time > 25].max() > 1e-4


def test_an_outbreak_runs_until_it_is_over(command):
    data = command("simulate", OUTBREAK, "--set", "R0=2", "--json").data
    assert data["final"]["R"] == approx(0.796812, abs=1e-5)
    assert data["peak"]["infected"] == approx(1 - (1 + 0.693147) / 2, abs=1e-5)


def test_stock(command):
    assert "4,521,673 people" in command("stock", "--population", 14064696, "--infected", 166559, "--r0", 1.5).out
    assert vp.stock("hpv", population=1e6).doses == 47805


def test_a_copy_of_a_builtin_gives_its_answers_and_overwrites_nothing(command, tmp_path):
    copy = tmp_path / "mine.toml"
    assert command("new", "hpv", copy).status == 0
    assert command("new", "hpv").raw == copy.read_text()
    assert vp.compare(copy).nash == vp.compare("hpv").nash
    assert command("new", "hpv-game", copy).status == 2


@pytest.mark.parametrize("entry", vp.list().models + vp.list().studies, ids=lambda entry: entry["name"])
def test_every_builtin_checks_clean(entry):
    assert vp.check(entry["name"]).warnings == []


def test_results_are_frozen():
    result = vp.compare("hpv")
    result.to_dict()["nash"].clear()
    with pytest.raises(AttributeError):
        result.r0 = 1
    assert len(result.nash) == 1


def test_without_ipopt_there_is_no_answer(command, monkeypatch):
    monkeypatch.setattr(ipopt, "solve", lambda *_: ipopt.Result(False, "Restoration_Failed", 0.0))
    outcome = command("compare", "hpv")
    assert (outcome.status, outcome.out) == (1, "")
    assert "Ipopt" in outcome.err


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_help_and_list_load_no_numerical_library(argument):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vaxpolicy", argument], capture_output=True, text=True
    )
    assert ran.returncode == 0
    assert not [name for name in ("numpy", "scipy", "casadi", "pyomo", "pandas", "matplotlib") if name in ran.stderr]


def test_long_work_shows_a_progress_bar_on_a_terminal():
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    arguments = ["uncertainty", "hpv-uncertainty", "--draws", "20000", "--jobs", "1"]
    shown = b""
    with subprocess.Popen(
        [sys.executable, "-m", "vaxpolicy", *arguments], stdout=subprocess.DEVNULL, stderr=terminal
    ) as child:
        # The rest of the work would add nothing once the bar is there.
        while b"%|" not in shown and child.poll() is None:
            shown += os.read(screen, 65536) if select.select([screen], [], [], 0.1)[0] else b""
        child.kill()
    assert b"%|" in shown
