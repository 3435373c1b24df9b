"""Every question: its options, and who answers it for equations and for a city.

Each planner is imported inside a function, so that its libraries load only when the question is asked.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from vaxpolicy.definition.options.base import Options
from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.options.verbs import (
    AllocateOptions,
    CompareOptions,
    EvaluateOptions,
    FitOptions,
    IncentiveOptions,
    NoOptions,
    ProcureOptions,
    RunOptions,
    ScheduleOptions,
    SimulateOptions,
    SteadyOptions,
    UncertaintyOptions,
)
from vaxpolicy.questions.answer import Answer

if TYPE_CHECKING:
    from vaxpolicy.definition.study.study import Study

Own = TypeVar("Own", bound=Options)
Work = Callable[[], Answer]
Planner = Callable[["Study", Own], Work]
"""Checks the input at once, and gives the work to be done."""

HEADINGS = {
    "fit": "What do the data say?",
    "compare": "What will people choose, and what is best?",
    "steady": "Where does infection settle?",
    "simulate": "What happens over time?",
    "evaluate": "Which programme is worth its cost?",
    "incentive": "What subsidy should be offered?",
    "stock": "How many doses are needed?",
    "procure": "What should be ordered, and when?",
    "allocate": "Who should get scarce doses?",
    "schedule": "When should people be vaccinated?",
    "uncertainty": "How sure are the choice and the optimum?",
    "sweep": "How does coverage change with the assumptions?",
    "seasons": "What happens from season to season?",
    "closures": "What do closures achieve?",
}


@dataclass(frozen=True)
class Question(Generic[Own]):
    name: str
    options: type[Own]
    for_equations: Callable[[], Planner[Own]]
    for_a_city: Callable[[], Planner[Own]] | None = None
    asks_others: bool = False
    """Whether it only passes the study on, as it was read, to other questions."""
    takes_people_alike: bool = False
    """Whether it solves for what people choose without a place for private costs."""
    weighs_costs: bool = False
    """Whether it adds money and health together, and so needs a value for a QALY."""

    @property
    def heading(self) -> str:
        return HEADINGS.get(self.name, "")


def _compare() -> Planner[CompareOptions]:
    from vaxpolicy.questions.compare.answer import plan

    return plan


def _steady() -> Planner[SteadyOptions]:
    from vaxpolicy.questions.steady import plan

    return plan


def _simulate() -> Planner[SimulateOptions]:
    from vaxpolicy.questions.simulate import plan

    return plan


def _evaluate() -> Planner[EvaluateOptions]:
    from vaxpolicy.questions.evaluate.answer import plan

    return plan


def _fit() -> Planner[FitOptions]:
    from vaxpolicy.questions.fit.answer import plan

    return plan


def _incentive() -> Planner[IncentiveOptions]:
    from vaxpolicy.questions.incentive.answer import plan

    return plan


def _stock() -> Planner[StockOptions]:
    from vaxpolicy.questions.stock.planning import plan

    return plan


def _procure() -> Planner[ProcureOptions]:
    from vaxpolicy.questions.procure import plan

    return plan


def _allocate() -> Planner[AllocateOptions]:
    from vaxpolicy.questions.allocate import plan

    return plan


def _schedule() -> Planner[ScheduleOptions]:
    from vaxpolicy.questions.schedule import plan

    return plan


def _uncertainty() -> Planner[UncertaintyOptions]:
    from vaxpolicy.questions.uncertainty.draws import plan

    return plan


def _sweep() -> Planner[NoOptions]:
    from vaxpolicy.questions.uncertainty.sweep import plan

    return plan


def _seasons() -> Planner[NoOptions]:
    from vaxpolicy.questions.seasons import plan

    return plan


def _closures() -> Planner[NoOptions]:
    from vaxpolicy.questions.city.closures import plan

    return plan


def _run() -> Planner[RunOptions]:
    from vaxpolicy.questions.run.parts import plan

    return plan


def _check() -> Planner[NoOptions]:
    from vaxpolicy.questions.run.check import plan

    return plan


def _city_compare() -> Planner[CompareOptions]:
    from vaxpolicy.questions.city.compare import plan

    return plan


def _city_simulate() -> Planner[SimulateOptions]:
    from vaxpolicy.questions.city.simulate import plan

    return plan


COMPARE = Question("compare", CompareOptions, _compare, _city_compare, weighs_costs=True)
STEADY = Question("steady", SteadyOptions, _steady)
SIMULATE = Question("simulate", SimulateOptions, _simulate, _city_simulate)
EVALUATE = Question("evaluate", EvaluateOptions, _evaluate)
FIT = Question("fit", FitOptions, _fit)
INCENTIVE = Question("incentive", IncentiveOptions, _incentive, weighs_costs=True)
STOCK = Question("stock", StockOptions, _stock)
PROCURE = Question("procure", ProcureOptions, _procure, _procure)
ALLOCATE = Question("allocate", AllocateOptions, _allocate, weighs_costs=True)
SCHEDULE = Question("schedule", ScheduleOptions, _schedule, takes_people_alike=True, weighs_costs=True)
UNCERTAINTY = Question("uncertainty", UncertaintyOptions, _uncertainty, weighs_costs=True)
SWEEP = Question("sweep", NoOptions, _sweep, weighs_costs=True)
SEASONS = Question("seasons", NoOptions, _seasons, takes_people_alike=True, weighs_costs=True)
CLOSURES = Question("closures", NoOptions, _closures, _closures)
RUN = Question("run", RunOptions, _run, _run, asks_others=True)
CHECK = Question("check", NoOptions, _check, _check, asks_others=True)

IN_A_STUDY: tuple[Question[Any], ...] = (
    FIT,
    COMPARE,
    STEADY,
    SIMULATE,
    EVALUATE,
    INCENTIVE,
    STOCK,
    PROCURE,
    ALLOCATE,
    SCHEDULE,
    UNCERTAINTY,
    SWEEP,
    SEASONS,
    CLOSURES,
)
"""Those that a study's tables and [[runs]] can ask."""
