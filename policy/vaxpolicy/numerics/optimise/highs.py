"""Solves Pyomo models with integer variables by HiGHS.

Branch and cut minimises c . x within bounds on x and on A x. It keeps a lower bound beside its best point, and stops
when their relative gap is small enough or time runs out, so even an unfinished search says how good its plan is.
"""

import atexit
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.interrupts import stop_if_interrupted


@dataclass(frozen=True)
class Result:
    feasible: bool | None
    """None if time ran out before that was known."""
    objective: float = np.nan
    bound: float = np.nan
    timed_out: bool = False


def solve(model: Any, gap: float, seconds: float) -> Result:
    """Minimises from any values that the integer variables have, and leaves the best point in the variables."""
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "mip_rel_gap": gap,
        "mip_abs_gap": 0.0,
        "time_limit": float(seconds),
    }.items():
        highs.setOptionValue(name, value)
    highs.passModel(_problem(form))
    given = [n for n, column in enumerate(form.columns) if column.is_integer() and column.value is not None]
    if given:
        values = np.array([round(form.columns[n].value) for n in given], float)
        highs.setSolution(len(given), np.array(given, np.int32), values)
    _run(highs)
    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return Result(False)
    if status not in (statuses.kOptimal, statuses.kTimeLimit):
        raise NoAnswerError(f"HiGHS stopped without a plan: {highs.modelStatusToString(status)}.")
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Result(None, timed_out=True)
    for column, value in zip(form.columns, highs.getSolution().col_value):
        column.set_value(value, skip_validation=True)
    has_integers = any(column.is_integer() for column in form.columns)
    bound = info.mip_dual_bound if has_integers else info.objective_function_value
    return Result(True, info.objective_function_value, bound, status == statuses.kTimeLimit)


def _problem(form: Any) -> Any:
    """Pyomo's standard form as HiGHS takes it. A row's sense is -1 for >=, 0 for = and 1 for <=."""
    matrix, senses = form.A.tocsc(), np.array([row.bound_type for row in form.rows])
    problem = highspy.HighsLp()
    problem.num_row_, problem.num_col_ = matrix.shape
    problem.col_cost_, problem.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    problem.col_lower_ = [-np.inf if column.lb is None else column.lb for column in form.columns]
    problem.col_upper_ = [np.inf if column.ub is None else column.ub for column in form.columns]
    problem.row_lower_ = np.where(senses <= 0, form.rhs, -np.inf)
    problem.row_upper_ = np.where(senses >= 0, form.rhs, np.inf)
    problem.a_matrix_.start_, problem.a_matrix_.index_, problem.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    kinds = highspy.HighsVarType
    problem.integrality_ = [kinds.kInteger if column.is_integer() else kinds.kContinuous for column in form.columns]
    return problem


def _run(highs: Any) -> None:
    """HiGHS holds Ctrl-C until it returns, so it solves in another thread while this one waits."""
    stop_if_interrupted()
    highs.HandleUserInterrupt = True
    thread = highs.startSolve()
    try:
        while not highs.wait(0.1)[0]:
            pass
    except BaseException:
        highs.cancelSolve()
        if not highs.wait(0.5)[0]:
            # Some of its heuristics are slow to notice, and Python must not shut down under them.
            atexit.register(thread.join)
        raise
    thread.join()
