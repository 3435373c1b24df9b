"""Solves Pyomo models with the Ipopt that ships in the casadi wheel.

Ipopt is a primal-dual interior-point method. It finds a local minimum of f(x) within bounds on x and on g(x).
Pyomo writes the model as an NL file, and CasADi reads that and supplies the derivatives, so no solver has to be
installed separately. A `Computed` function has first derivatives only; the Hessian is then quasi-Newton.
"""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import Constraint
from pyomo.core.expr import LinearExpression
from pyomo.repn.plugins.nl_writer import NLWriter

from vaxpolicy.arrays import Array
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.numerics.interrupts import stop_if_interrupted
from vaxpolicy.numerics.quiet import quietly

OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    "max_iter": 300,
    "mu_init": 1e-4,
    "bound_push": 1e-5,
    "bound_frac": 1e-5,
    "bound_relax_factor": 1e-12,
    "acceptable_tol": 1e-7,
    "acceptable_iter": 8,
}
WIDE_ROW = 8
"""Linear rows with more terms go to Ipopt as a matrix; CasADi is slow to differentiate them term by term."""


@dataclass(frozen=True)
class Computed:
    """Ties Pyomo variables to a function of others that is not algebraic, such as an integral."""

    outputs: Sequence[Any]
    inputs: Sequence[Any]
    values_and_slopes: Callable[[Array], tuple[Any, Array]]
    values: Callable[[Array], Array] | None = None
    """For line searches, where the slopes cost much more than the values."""


@dataclass(frozen=True)
class Result:
    converged: bool
    status: str
    objective: float


def solve(model: Any, computed: Computed | None = None, options: Mapping[str, Any] | None = None) -> Result:
    """Minimises the model's objective and leaves the last point in its variables."""
    if not ca.has_nlpsol("ipopt"):
        raise NoAnswerError("This casadi has no Ipopt. Reinstall it from its wheel: pip install -U casadi.")
    wide = [
        row
        for row in model.component_data_objects(Constraint, active=True)
        if isinstance(row.body, LinearExpression) and row.body.nargs() > WIDE_ROW
    ]
    needed = {id(variable): variable for row in wide for variable in row.body.linear_vars}
    needed |= {id(variable): variable for variable in (computed.inputs if computed else ())}
    try:
        read, variables = _read(model, wide, list(needed.values()))
    except InfeasibleConstraintException:
        return Result(False, "Infeasible_Problem_Detected", np.nan)
    column = {id(variable): n for n, variable in enumerate(variables)}
    algebra = ca.Function("algebra", [ca.vertcat(*read.x)], [read.f, ca.vertcat(*read.g)]).expand()
    kind = ca.MX if computed or wide else ca.SX
    x, lower, upper = kind.sym("x", len(variables)), list(read.x_lb), list(read.x_ub)
    settings: dict[str, Any] = {"ipopt": {**OPTIONS, **(options or {})}, "print_time": False}
    settings |= {"show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    point = kind(x)
    if computed:
        callback = _Callback(computed)
        slots = [column[id(variable)] for variable in computed.outputs]
        point[slots] = callback(x[[column[id(variable)] for variable in computed.inputs]])
        # The callback's values stand in for these variables, so Ipopt must not move them.
        for slot in slots:
            lower[slot] = upper[slot] = 0
        settings["ipopt"] |= {"hessian_approximation": "limited-memory", "limited_memory_max_history": 30}
    objective, rows = algebra(point)
    if wide:
        matrix = _matrix(wide, column)
        narrow = algebra.factory("narrow", ["i0"], ["jac:o1:i0"])(x)
        rows = ca.vertcat(rows, ca.mtimes(matrix, x))
        if not computed:
            settings["jac_g"] = ca.Function("jac_g", [x, ca.MX.sym("p", 0)], [rows, ca.vertcat(narrow, matrix)])
    solver = ca.nlpsol("solver", "ipopt", {"x": x, "f": objective, "g": rows}, settings)
    least, most = _row_bounds(read, wide)
    with quietly():
        found = solver(x0=read.x_init, lbx=lower, ubx=upper, lbg=least, ubg=most)
    stop_if_interrupted()
    if computed and callback.error:
        raise callback.error
    for variable, value in zip(variables, found["x"].full().ravel()):
        variable.set_value(float(value), skip_validation=True)
    stats = solver.stats()
    return Result(bool(stats["success"]), stats["return_status"], float(found["f"]))


def _read(model: Any, wide: list[Any], needed: list[Any]) -> tuple[Any, list[Any]]:
    """The model without its wide rows, by way of the NL format, and its variables in that order."""
    for row in wide:
        row.deactivate()
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.nl"
            with path.open("w", newline="") as file:
                written = NLWriter().write(
                    model,
                    file,
                    export_defined_variables=False,
                    linear_presolve=False,
                    scale_model=False,
                    export_nonlinear_variables=needed,
                )
            read = ca.NlpBuilder()
            read.import_nl(str(path))
    finally:
        for row in wide:
            row.activate()
    return read, written.variables


def _row_bounds(read: Any, wide: list[Any]) -> tuple[list[float], list[float]]:
    """Of the rows that were read, then of the wide ones, whose constant terms move into their bounds."""
    least = [-np.inf if row.lb is None else row.lb - row.body.constant for row in wide]
    most = [np.inf if row.ub is None else row.ub - row.body.constant for row in wide]
    return [*read.g_lb, *least], [*read.g_ub, *most]


def _matrix(wide: list[Any], column: Mapping[int, int]) -> Any:
    matrix = np.zeros((len(wide), len(column)))
    for n, row in enumerate(wide):
        np.add.at(matrix[n], [column[id(variable)] for variable in row.body.linear_vars], row.body.linear_coefs)
    return ca.sparsify(ca.DM(matrix))


class _Callback(ca.Callback):
    """A function for CasADi or, given the `parent` function, its Jacobian."""

    def __init__(self, computed: Computed, parent: "_Callback | None" = None, name: str = "computed") -> None:
        super().__init__()
        self.computed, self.parent = computed, parent
        self.rows, self.size = len(computed.outputs), len(computed.inputs)
        self.error: BaseException | None = None
        self.last: tuple[bytes, tuple[Any, Array]] | None = None
        self.construct(name, {})

    def at(self, point: Array, with_slopes: bool) -> tuple[Any, Any]:
        if not self.error and (self.last is None or self.last[0] != point.tobytes()):
            try:
                if self.computed.values and not with_slopes:
                    return self.computed.values(point), None
                self.last = point.tobytes(), self.computed.values_and_slopes(point)
            except BaseException as error:  # CasADi would print it and carry on.
                self.error = error
        if self.last and not self.error:
            return self.last[1]
        return np.full(self.rows, np.nan), np.full((self.rows, self.size), np.nan)

    def get_n_in(self) -> int:
        return 2 if self.parent else 1

    def get_sparsity_in(self, n: int) -> Any:
        return ca.Sparsity.dense(self.size) if n == 0 else ca.Sparsity(self.rows, 1)

    def get_sparsity_out(self, _: int) -> Any:
        return ca.Sparsity.dense(self.rows, self.size if self.parent else 1)

    def eval(self, arguments: list[Any]) -> list[Any]:
        values, slopes = (self.parent or self).at(arguments[0].full().ravel(), self.parent is not None)
        return [ca.DM(np.atleast_2d(slopes) if self.parent else values)]

    def has_jacobian(self) -> bool:
        return self.parent is None

    def get_jacobian(self, name: str, *_: Any) -> Any:
        self.derivative = _Callback(self.computed, self, name)
        return self.derivative
