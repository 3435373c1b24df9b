"""What to order, from whom and when."""

from collections.abc import Callable

from vaxpolicy.definition.options.stock import StockOptions
from vaxpolicy.definition.options.verbs import ProcureOptions
from vaxpolicy.definition.study.procurement import read_procurement
from vaxpolicy.definition.study.study import Study
from vaxpolicy.errors import InputError, NoAnswerError
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.demand.sources import DemandSources
from vaxpolicy.questions.order_report import describe
from vaxpolicy.questions.stock import planning as stock
from vaxpolicy.supply.orders.plan import best_plan


def plan(study: Study, options: ProcureOptions) -> Callable[[], Answer]:
    if not set(options) - set(options.flags):
        raise InputError(
            f"{study.name}: this needs a study with a [procurement] table. See 'vaxpolicy new tokyo-stock'."
        )
    sources = DemandSources(study)
    read_procurement(options.source, None, sources.checked)
    uses_model = sources.uses_model or ("campaign" in options and stock.uses_model(study))
    if options.from_call and study.overrides and not uses_model:
        raise InputError(f"--set: 'procure' uses no model in {study.name}, so there is nothing to set.")
    if "campaign" in options and "stock" not in study.document:
        raise options.error("campaign", "this spreads the doses of [stock], and the study has no such table.")
    needed = stock.plan(study, StockOptions.of(study.document.table("stock"))) if "campaign" in options else None

    def answer() -> Answer:
        source = needed() if needed else None
        if source and source.data["doses"] is None:
            raise NoAnswerError(f"{study.name}: no stock can reach herd immunity, so there is no demand to plan for.")
        problem = read_procurement(options.source, source.data["doses"] if source else None, sources.solved)
        warnings = list(source.warnings) if source else []
        # Ctrl-C in the midst of other questions stops them all.
        found = best_plan(problem, study.name, answers_interrupt=options.from_call)
        return sources.added_to(describe(study, problem, found, warnings))

    return answer
