"""The names in a spec's conditions, set against the levels and ids that its datasets and scenarios have."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.dataset import Dataset
from cpc.data.expressions.names import names_in, tests_of
from cpc.data.unmatched import Known, unmatched
from cpc.data.variables import Formula, Variable, dependencies_of
from cpc.errors import Key, SpecError
from cpc.spec.expressions import expressions_of
from cpc.spec.schema import QUESTIONS, Spec


def unmatched_names(spec: Spec, dataset: Dataset, *keys: tuple[str, ...]) -> list[str]:
    """Return a warning for each name that matches nothing, in the expressions under keys such as `("pricing",)`."""
    warnings: list[str] = []
    for key, _, tree in (found for under in keys for found in expressions_of(spec, *under)):
        warnings += unmatched(key, tree, partial(_known, spec, [dataset], key))
    return list(dict.fromkeys(warnings))


def unmatched_in_model(spec: Spec, datasets: Mapping[str, Dataset]) -> list[str]:
    """The same for all but the questions and `where`, which is set against the files before it removes any row."""
    warnings: list[str] = []
    for key, _, tree in expressions_of(spec):
        if key[0] not in QUESTIONS and (key[0], *key[2:]) != ("datasets", "where"):
            own = [datasets[str(key[1])]] if key[0] == "datasets" else list(datasets.values())
            warnings += unmatched(key, tree, partial(_known, spec, own, key))
    return list(dict.fromkeys(warnings))


def _known(spec: Spec, datasets: Sequence[Dataset], key: Key, name: str) -> list[Known]:
    """What a column or variable holds, to the expression at this key. Nothing, where that cannot be told."""
    places = []
    for dataset in datasets:
        keys = [own for own, *_ in spec.variables_of(dataset.name)]
        variables = dataset.variables[: keys.index(key)] if key in keys else dataset.variables
        if any(variable.name == name for variable in variables):
            values = _computed(spec, dataset, key, variables, name)
            if values is None:
                return []
        elif (values := _filed(spec, dataset, key, name)) is None:
            continue
        places.append(Known(values, dataset.roles, dataset.spellings.get(name)))
    return places


def _filed(spec: Spec, dataset: Dataset, key: Key, name: str) -> pl.Series | None:
    """A column's distinct values, with those that the spec removes or adds."""
    columns = [frame[name] for frame in (dataset.shelves, dataset.occasions, dataset.people) if name in frame.columns]
    if not columns:
        return None
    values = columns[0].drop_nulls().unique()
    given = [dataset.spelled(name, str(value)) for value in _given(spec, dataset, key, name)]
    others = as_labels(pl.Series(name, given, pl.String))
    if values.dtype.is_numeric() and (numbers := as_numbers(others).drop_nulls()).len():
        return pl.concat([values.to_frame(), numbers.to_frame()], how="vertical_relaxed").to_series()
    return pl.concat([values, others]) if values.dtype == pl.String else values


def _given(spec: Spec, dataset: Dataset, key: Key, name: str) -> Iterator[object]:
    """Values that a question gives a column. The model may also name those that `where` names, and may remove."""
    aliases = dataset.aliases(name)
    if "product" in aliases and dataset.outside:
        yield dataset.outside
    for *_, tree in expressions_of(spec, "datasets", dataset.name, "where") if key[0] not in QUESTIONS else ():
        yield from (value for test, column in tests_of(tree) if column in aliases for value, _ in names_in(test))
    if dataset.name != spec.target_name:
        return
    scenarios = _scenarios_behind(spec, key)
    for addition in (addition for scenario in scenarios for addition in spec.scenarios[scenario].add):
        yield from (value for column, value in addition if column in aliases)
    for under in (*(("scenarios", scenario, "set") for scenario in scenarios), ("promotions", "set")):
        trees = (tree for own, _, tree in expressions_of(spec, *under) if own[-1] in aliases)
        yield from (result.value for tree in trees for result in tree.results if result.op == "literal")
    for column, levels in spec.line.attributes.items() if spec.line else ():
        yield from levels if column in aliases else ()


def _scenarios_behind(spec: Spec, key: Key) -> list[str]:
    """The scenarios whose products an expression may name. Variables and costs are written to serve them all."""
    if key[0] == "scenarios":
        return [str(key[1])]
    if key[0] not in QUESTIONS or key[-1] == "cost":
        return list(spec.scenarios)
    decision = spec.promotions if key[0] == "promotions" else spec.pricing
    return [decision.scenario] if decision and decision.scenario else []


def _computed(spec: Spec, dataset: Dataset, key: Key, variables: Sequence[Variable], name: str) -> pl.Series | None:
    """The levels that a variable of text can have: those that it writes out, and those that it has in the data."""
    dependencies = dependencies_of([name], variables)
    if not isinstance(last := dependencies.steps[-1], Formula):
        return None
    results = last.expression.tree.results
    written = pl.Series(name, [r.value for r in results if r.op == "literal" and isinstance(r.value, str)], pl.String)
    if all(result.op == "literal" for result in results):
        return written if len(written) else None
    if dependencies.compares_alternatives or any(step.remembers for step in dependencies.steps):
        return None
    if len(dependencies.columns) == 1 and (only := _filed(spec, dataset, key, *dependencies.columns)) is not None:
        frame = only.to_frame()
    else:
        tables = [
            t for t in (dataset.shelves, dataset.occasions, dataset.people) if dependencies.columns <= set(t.columns)
        ]
        if not tables or any(True for column in dependencies.columns for _ in _given(spec, dataset, key, column)):
            return None
        frame = tables[0].select(*dependencies.columns).unique()
    try:
        values = dependencies.apply(frame)[name].drop_nulls().unique()
    except SpecError:  # It is refused where it is used.
        return None
    is_copy = all(result.op in ("column", "literal") for result in results)
    return pl.concat([values, written]) if values.dtype == pl.String else values if is_copy else None
