"""Solves Pyomo models with integer variables by HiGHS.

Branch and cut minimises c . x within bounds on x and on A x. It keeps a lower bound beside its best point, and stops
when their relative gap is small enough or time runs out, so even an unfinished search says how good its plan is.
"""

import atexit
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from vaxpolicy.arrays import Array
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.interrupts import stop_if_interrupted


@dataclass(frozen=True)
class Result:
    feasible: bool | None
    """None if time ran out before that was known."""
    objective: float = np.nan
    bound: float = -np.inf
    timed_out: bool = False


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with what had been found by then."""

    def __init__(self, result: Result) -> None:
        self.result = result


def solve(model: Any, gap: float, seconds: float, enough: float = -np.inf, off: Sequence[Any] = ()) -> Result:
    """Minimises from any values that the integer variables have, and leaves the best point in the variables.
    It stops early at a cost of `enough`, and holds the variables in `off` at zero."""
    form = _standard_form(model)
    highs = _loaded(
        _problem(form), mip_rel_gap=gap, mip_abs_gap=0.0, time_limit=float(seconds), objective_target=float(enough)
    )
    held = set(map(id, off))
    for n, column in enumerate(form.columns):
        if id(column) in held:
            highs.changeColBounds(n, 0, 0)
    given = [n for n, column in enumerate(form.columns) if column.is_integer() and column.value is not None]
    if given:
        values = np.array([round(form.columns[n].value) for n in given], float)
        highs.setSolution(len(given), np.array(given, np.int32), values)
    progress = _Progress(highs)
    try:
        _run(highs)
    except KeyboardInterrupt:
        objective, point = progress.best
        _set_values(form, point)
        raise Interrupted(Result(True if point else None, objective, progress.bound)) from None
    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return Result(False)
    if status not in (statuses.kOptimal, statuses.kTimeLimit, statuses.kObjectiveTarget):
        raise NoAnswerError(f"HiGHS stopped without a plan: {highs.modelStatusToString(status)}.")
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Result(None, timed_out=True)
    _set_values(form, highs.getSolution().col_value)
    has_integers = any(column.is_integer() for column in form.columns)
    bound = info.mip_dual_bound if has_integers else info.objective_function_value
    return Result(True, info.objective_function_value, bound, status == statuses.kTimeLimit)


class _Progress:
    """Copies of the best point and the bound, which can be read while HiGHS is still stopping."""

    def __init__(self, highs: Any) -> None:
        self.best: tuple[float, list[float]] = np.nan, []
        self.bound = -np.inf
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.cbMipInterrupt.subscribe(self._bounded)

    def _improved(self, event: Any) -> None:
        self.best = event.data_out.objective_function_value, list(event.data_out.mip_solution)

    def _bounded(self, event: Any) -> None:
        self.bound = event.data_out.mip_dual_bound


class Relaxation:
    """The model with fractions allowed. After a variable is fixed, it is solved again from where it stood."""

    def __init__(self, model: Any) -> None:
        form = _standard_form(model)
        self.columns = {id(column): n for n, column in enumerate(form.columns)}
        self.rows = {id(row.constraint): n for n, row in enumerate(form.rows)}
        self.matrix = form.A.tocsc()
        problem = _problem(form)
        problem.integrality_ = []
        self.highs = _loaded(problem)
        self.point: Sequence[float] = ()

    def solve(self, seconds: float) -> float:
        """The least cost, or infinity if there is none or it was not found in time."""
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(seconds, 0.0))
        _run(self.highs)
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.inf
        self.point = self.highs.getSolution().col_value
        return float(self.highs.getInfo().objective_function_value)

    def fix(self, variable: Any, value: float) -> None:
        self.highs.changeColBounds(self.columns[id(variable)], value, value)

    def value(self, variable: Any) -> float:
        return self.point[self.columns[id(variable)]]

    def dual(self, rule: Any) -> float:
        """The change in the least cost for each unit by which the rule's limit rises."""
        return float(self.highs.getSolution().row_dual[self.rows[id(rule)]])

    def worth(self, variables: Sequence[Any], groups: Sequence[Sequence[Any]]) -> Array:
        """(group, variable): what a unit of each variable is worth to each group of rules, at their duals."""
        duals = np.array(self.highs.getSolution().row_dual)
        columns = self.matrix[:, [self.columns[id(variable)] for variable in variables]].tocsr()
        rows = [[self.rows[id(rule)] for rule in rules if id(rule) in self.rows] for rules in groups]
        return np.array([columns[own].T @ duals[own] for own in rows])


def _standard_form(model: Any) -> Any:
    return LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)


def _loaded(problem: Any, **options: float) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    highs.passModel(problem)
    highs.HandleUserInterrupt = True
    return highs


def _set_values(form: Any, point: Sequence[float]) -> None:
    for column, value in zip(form.columns, point):
        column.set_value(value, skip_validation=True)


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
    thread = highs.startSolve()
    try:
        while not highs.wait(0.1)[0]:
            pass
    except BaseException:
        highs.cancelSolve()
        if not highs.wait(0.3)[0]:
            # Some of its heuristics are slow to notice, and Python must not shut down under them.
            atexit.register(thread.join)
        raise
    thread.join()
