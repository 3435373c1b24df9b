"""Sets the values that a model, a study or a caller gives before anything runs, tables over time among them."""

from collections.abc import Collection
from dataclasses import replace

from vaxpolicy.definition.objects import is_over_time
from vaxpolicy.definition.scenario import Groups, Scenario
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.values.over_time import read_course, with_courses, without_courses
from vaxpolicy.errors import InputError


def with_inputs(scenario: Scenario, table: Section) -> Scenario:
    """Unlike `Scenario.with_values`, this may rewrite the model, which must be as it was written."""
    model = without_courses(scenario.model)
    courses = {name: course for name, course in scenario.model.courses.items() if name not in table}
    timed = [name for name in table if is_over_time(table.raw(name))]
    for name in timed:
        if name in model.decisions or model.kind != "flows":
            raise table.error(name, 'only a parameter of a model of kind "flows" can be a table over time.')
        if name in model.parameters:
            courses[name] = read_course(table, name, model.parameters[name])
    rest = replace(table, data={name: table.raw(name) for name in table if name not in courses})
    scenario = replace(scenario, model=model).with_values(rest)
    if not courses:
        return scenario
    values = {name: float(scenario.values(name).max()) for name in model.parameters}
    settings = {name: value for name, value in scenario.settings.items() if name not in courses}
    return replace(scenario, model=with_courses(model, courses, values), settings=settings)


def with_defaults(scenario: Scenario, defaults: Section, own: Groups | None, set_later: Collection[str]) -> Scenario:
    """`defaults` are the model file's lists and tables. `own` are its groups, where a study has replaced them."""
    data = {name: defaults.raw(name) for name in defaults if name not in set_later}
    if not data:
        return scenario
    for name, given in data.items():
        if own and isinstance(given, list):
            data[name] = _by_label(defaults, name, own, scenario.groups)
        elif isinstance(given, list) and not scenario.groups:
            raise defaults.error(name, "a list gives a value for each group, and there is no [groups] table.")
    try:
        scenario = with_inputs(scenario, replace(defaults, data=data))
    except InputError as error:
        hint = " The study replaces the model's [groups], so set this in its [parameters]." if own else ""
        raise InputError(f"{error}{hint}") from None
    model = scenario.model
    parameters = {
        name: replace(declared, value=float(scenario.values(name).mean()), by_group=scenario.settings[name])
        for name, declared in model.parameters.items()
        if name in data
    }
    courses = {name: replace(course, is_default=True) for name, course in model.courses.items()}
    return replace(scenario, model=replace(model, parameters={**model.parameters, **parameters}, courses=courses))


def _by_label(defaults: Section, name: str, own: Groups, groups: Groups | None) -> dict[str, float]:
    """A list belongs to the model's own groups, even if the study's are as many."""
    from vaxpolicy.definition.groups.ages import labels_of

    values = defaults.numbers(name)
    if len(values) != len(own.names):
        raise defaults.error(name, f"the list has {len(values)} values, but there are {len(own.names)} groups.")
    return dict(zip(labels_of(own.ages) if own.ages and groups and groups.names != own.names else own.names, values))
