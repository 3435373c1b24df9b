"""Ctrl-C, threads, read-only installs, clusters and faults of our own."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import casadi as ca
import numpy as np
import pyomo.core as pyo
import pytest

import vaxpolicy as vp
from vaxpolicy.definition.study.study import Workers
from vaxpolicy.execution import cluster
from vaxpolicy.execution.workers import run_chunks
from vaxpolicy.numerics.interrupts import interruptible
from vaxpolicy.numerics.ode import casadi_runs as integrators
from vaxpolicy.numerics.optimise import highs, ipopt
from vaxpolicy.numerics.quiet import quietly
from vaxpolicy.questions import asking as questions

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")


@contextmanager
def ctrl_c_after(seconds):
    timer = threading.Timer(seconds, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt), interruptible():
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def swallow_ctrl_c():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@posix
def test_ctrl_c_inside_cvodes_is_not_a_failed_integration(capsys):
    x, found = ca.SX.sym("x", 2), []
    endless = ca.integrator("i", "cvodes", {"x": x, "ode": ca.vertcat(x[1], -x[0])}, 0, 1e7, {"max_num_steps": 10**9})
    function = ca.Function("f", [start := ca.MX.sym("x", 2)], [endless(x0=start)["xf"]])
    with ctrl_c_after(0.05):
        found.append(integrators.run(function, [1, 0]))
    assert (found, capsys.readouterr().err) == ([], "")


@posix
def test_ctrl_c_inside_ipopt_gives_no_point(capsys):
    model, found = pyo.ConcreteModel(), []
    model.x = pyo.Var(initialize=1)
    model.cost = pyo.Objective(expr=pyo.sqrt(1 + model.x**2))
    ipopt.solve(model)
    with ctrl_c_after(0.1):
        while True:
            model.x.value = 100
            found.append(ipopt.solve(model).status)
    assert set(found) <= {"Solve_Succeeded"}
    assert capsys.readouterr() == ("", "")


@posix
def test_ctrl_c_cancels_highs(monkeypatch):
    """Market-split problems of this size take hours."""
    weights, model = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    model.x = pyo.Var(range(50), domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    for row in weights:
        model.rows.add(sum(weight * model.x[n] for n, weight in enumerate(row)) == sum(row) // 2)
    model.cost = pyo.Objective(expr=model.x[0])
    assert highs.solve(model, 0, 0.01).timed_out
    solver = highs.highspy.Highs()
    monkeypatch.setattr(highs.highspy, "Highs", lambda: solver)
    with ctrl_c_after(0.3):
        highs.solve(model, 0, 30)
    solver.wait()
    assert solver.getModelStatus() == highs.highspy.HighsModelStatus.kInterrupt


@pytest.mark.parametrize("blames_the_model", [False, True])
def test_a_swallowed_ctrl_c_reaches_no_result(monkeypatch, command, tmp_path, blames_the_model):
    def doubts(study):
        swallow_ctrl_c()
        if blames_the_model:
            raise vp.NoAnswerError("the model cannot be integrated")
        return []

    handler = signal.getsignal(signal.SIGINT)
    with monkeypatch.context() as patch:
        patch.setattr(questions, "_doubts", doubts)
        with pytest.raises(KeyboardInterrupt):
            vp.stock(population=100, r0=2)
        outcome = command("stock", "--population", 100, "--r0", 2, "--out", tmp_path)
    assert (outcome.status, outcome.out, outcome.err, [*tmp_path.iterdir()]) == (130, "", "vaxpolicy: stopped.\n", [])
    assert signal.getsignal(signal.SIGINT) is handler
    assert vp.stock(population=100, r0=2).people == 50


def test_ctrl_c_leaves_no_library_half_imported(write, monkeypatch):
    monkeypatch.syspath_prepend(
        write("import signal\nsignal.raise_signal(signal.SIGINT)\nwhole = True", "slow.py").parent
    )
    with pytest.raises(KeyboardInterrupt), interruptible():
        __import__("slow")
    assert sys.modules.pop("slow").whole


def test_an_interrupted_chunk_reaches_no_checkpoint(tmp_path):
    def work(n):
        if n == 1:
            swallow_ctrl_c()
        return {"n": np.array(n)}

    with pytest.raises(KeyboardInterrupt), interruptible():
        run_chunks(work, [(0,), (1,), (2,)], Workers(1, checkpoint=tmp_path), "test")
    assert [path.name for path in tmp_path.rglob("*.npz")] == ["0.npz"]


@posix
def test_the_command_stops_inside_compiled_code_that_never_returns():
    code = """
import hashlib, os, signal, threading
from vaxpolicy.cli import main, stopping
def stuck(*_):
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
main._run, stopping.GRACE = stuck, 0.05
main.command()
"""
    child = subprocess.run([sys.executable, "-c", code, "list"], capture_output=True, text=True, timeout=60)
    assert (child.returncode, child.stderr) == (130, "vaxpolicy: stopped.\n")


def test_overlapping_solves_leave_stderr_alone_and_other_threads_audible(capsys):
    before, entered, left = sys.stderr, threading.Event(), threading.Event()

    def second():
        with quietly():
            entered.set()
            left.wait()
            print("hidden", file=sys.stderr)

    thread = threading.Thread(target=second)
    with quietly():
        thread.start()
        entered.wait()
    print("heard", file=sys.stderr)
    left.set()
    thread.join()
    assert (sys.stderr is before, capsys.readouterr().err) == (True, "heard\n")


def test_calls_from_threads_give_what_they_give_alone():
    def size(r0):
        return vp.simulate("sir", set={"R0": r0}).final_size

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(size, (1.5, 2, 3))) == [size(r0) for r0 in (1.5, 2, 3)]


def test_compiling_needs_no_writable_folder(monkeypatch):
    from numba.core import caching

    from vaxpolicy.numerics.jit import compiled

    def read_only(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    assert compiled()(lambda n: n + 1)(1) == 2


def test_a_fault_of_ours_is_one_line_unless_the_traceback_is_asked_for(monkeypatch, command):
    def doubts(study):
        raise ZeroDivisionError("two\nlines")

    monkeypatch.setattr(questions, "_doubts", doubts)
    monkeypatch.delenv("VAXPOLICY_TRACEBACK", raising=False)
    outcome = command("check", "sir")
    assert (outcome.status, outcome.err.count("\n"), "ZeroDivisionError: two lines" in outcome.err) == (1, 1, True)
    monkeypatch.setenv("VAXPOLICY_TRACEBACK", "1")
    outcome = command("check", "sir")
    assert (outcome.status, "in doubts" in outcome.err) == (1, True)


@pytest.fixture
def local_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options) as own:
        yield own


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_worker_with_another_version_is_refused(local_cluster, monkeypatch, tmp_path, from_the_start):
    def work(n):
        vp.__version__ = "0.0.1"
        return {"n": np.array(n)}

    monkeypatch.setattr(vp, "__version__", "0.0.1" if from_the_start else vp.__version__)
    with pytest.raises(vp.InputError, match=r"vaxpolicy is 0\.0\.1 on a worker"):
        run_chunks(work, [(0,), (1,)], Workers(None, local_cluster.scheduler_address, tmp_path), "test")
    assert len([*tmp_path.rglob("*.npz")]) <= (not from_the_start)


def test_a_cluster_with_no_worker_left_is_reported_and_finished_work_is_kept(
    local_cluster, monkeypatch, tmp_path, caplog
):
    def work(n):
        time.sleep(0.1)
        return {"n": np.array(n)}

    def lose_the_worker():
        while not any(tmp_path.rglob("*.npz")):
            time.sleep(0.01)
        local_cluster.scale(0)

    monkeypatch.setattr(cluster, "WAIT_FOR_RETURN", 0.1)
    threading.Thread(target=lose_the_worker, daemon=True).start()
    with pytest.raises(vp.NoAnswerError, match=r"no worker left.*Finished chunks are kept"):
        run_chunks(work, [(n,) for n in range(100)], Workers(None, local_cluster.scheduler_address, tmp_path), "test")
    assert "has no worker left. Waiting" in caplog.text
    assert any(tmp_path.rglob("*.npz"))
