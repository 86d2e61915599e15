"""A file as a row for each task, or for each respondent, with a column for each product and attribute."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.doubts.advice import sql_name
from cpc.scaffold.clues.answers import COUNTS, as_values, could_be_answers, evidence_for, kind_of
from cpc.scaffold.clues.attributes import missing_code
from cpc.scaffold.clues.families import (
    PRODUCT,
    Family,
    by_task,
    families_of,
    find_families,
    label_sets,
    name_of,
    stacked,
)
from cpc.scaffold.clues.groups import TASK, person_of, respondent_of
from cpc.scaffold.clues.lone import lone_attributes
from cpc.scaffold.clues.names import FAR, NAMED, are_places, hint, price_among, words
from cpc.scaffold.clues.picks import Picks, assigned, matched, values_of
from cpc.scaffold.clues.shuffled import unshuffled
from cpc.scaffold.exports import Export
from cpc.scaffold.layouts.terms import add_answer, add_follow_up, add_unchosen, add_utility, further_roles
from cpc.scaffold.proposal import Proposal

_MOST_READINGS = 30
_MOST_GAPS = 0.2
"""The share of tasks that may be left out for the sake of an attribute that they lack."""


@dataclass(frozen=True)
class _Products:
    """A guess at the products: their labels, and the columns that each has."""

    export: Export
    tasks: pl.DataFrame
    labels: tuple[str, ...]
    families: dict[str, Family]
    """By pattern."""
    names: dict[str, str]
    """Each pattern, by the name of what it holds."""
    values: dict[str, dict[str, float]]
    """Of each column with few values, their shares."""

    @cached_property
    def rows(self) -> pl.DataFrame:
        return stacked(self.tasks, {name: self.families[own] for name, own in self.names.items()}, self.labels)

    @cached_property
    def others(self) -> list[str]:
        taken = {name for family in self.families.values() for name in family.values()}
        return [name for name in self.tasks.columns if name not in taken]

    @cached_property
    def roles(self) -> dict[str, str]:
        hinted = [name for name in self.names if hint("worst", name) or hint("available", name)]
        return further_roles(self.rows, hinted) if hinted else {}

    @cached_property
    def are_convincing(self) -> bool:
        """Whether the labels are products even if no column holds them: each has a price, or two named attributes."""
        named = [own for pattern, own in self.families.items() if not all(map(str.isdigit, words(pattern)))]
        if len(named) == 1:
            return price_among(self.names) is not None
        return all(sum(label in own for own in named) > 1 for label in self.labels)

    @cached_property
    def evidence(self) -> float:
        """Products have several attributes, and often a price. Reading all of a row's tasks beats reading one."""
        all_tasks = any("{task}" in pattern for pattern in self.families)
        return min(len(self.names), 4) / 8 + (price_among(self.names) is not None) / 2 + all_tasks


def as_wide(export: Export) -> Iterator[Proposal]:
    """Yield a reading for each set of labels in the columns' names, and each answer that fits it."""
    found = [*_readings(export, export.frame, {})]
    for place in (0, -1):
        if (tasks := by_task(export.frame, place)) is not None:
            found += _readings(export, *unshuffled(tasks.drop(TASK)))
    # A questionnaire allows thousands of weak readings, so only the best are worked out.
    found.sort(key=lambda own: -own[0].evidence)
    for proposal, products in found[:_MOST_READINGS]:
        if proposal.evidence > found[0][0].evidence - FAR:
            yield _completed(proposal, products)


def _readings(export: Export, tasks: pl.DataFrame, known: dict[str, str]) -> Iterator[tuple[Proposal, _Products]]:
    """Yield proposals that have only their answer. Where a row has several tasks, every column must name the task."""
    columns = [name for name in tasks.columns if "{task}" in name] or tasks.columns
    values = {name: own for name in columns if len(own := values_of(tasks[name])) > 1}
    every = find_families(columns, {value for n in values if tasks[n].dtype == pl.String for value in values[n]})
    every = {pattern: every[pattern] for pattern in known.values()} or every
    for labels in label_sets(every):
        # In `TimeCar` and `CostCar`, it is the other part that names a product.
        if all(hint("price", label) < NAMED for label in labels) and (families := families_of(every, labels)):
            products = _Products(export, tasks, labels, families, known or {name_of(p): p for p in families}, values)
            yield from ((own, products) for own in (*_in_one_column(products), *_in_a_family(products)))


def _in_one_column(products: _Products) -> Iterator[Proposal]:
    for name in (name for name in products.others if name in products.values):
        values, labels = products.values[name], products.labels
        if picks := matched(values, labels):
            yield _picked(products, name, picks)
        elif products.are_convincing:
            ways = (own for own in assigned(values, labels) if _chose_what_was_offered(products, name, own))
            yield from (_picked(products, name, own) for own in ways)


def _in_a_family(products: _Products) -> Iterator[Proposal]:
    for name, pattern in products.names.items() if len(products.names) > 1 else ():
        family = products.families[pattern]
        if len(family) < len(products.labels) or not could_be_answers([products.tasks[n] for n in family.values()]):
            continue
        kind = kind_of(stacked(products.tasks, {name: family}, products.labels), name)
        if kind and kind is not COUNTS:
            evidence = evidence_for(kind, name) + products.evidence - 1
            proposal = Proposal(
                "wide", {"choices": products.export}, pattern, f"'{pattern}' {kind.described}", evidence
            )
            proposal.set("products", list(products.labels))
            add_answer(proposal, kind)
            yield proposal


def _chose_what_was_offered(products: _Products, name: str, picks: Picks) -> bool:
    if "available" not in products.roles:
        return True
    chosen = as_labels(products.tasks[name]).replace_strict(picks.labels, default=None, return_dtype=pl.String)
    offers = products.families[products.names[products.roles["available"]]]
    return not any(((chosen == k) & (as_values(products.tasks[own]) == 0)).any() for k, own in offers.items())


def _picked(products: _Products, name: str, picks: Picks) -> Proposal:
    codes = ", ".join(f"{code} is {label}" for code, label in picks.labels.items())
    summary = f"'{name}' says which product was chosen" + f", where {codes}" * picks.guessed
    evidence = picks.evidence + products.evidence + hint("choice", name) - NAMED / 2 * bool(hint("worst", name))
    proposal = Proposal("wide", {"choices": products.export}, name, summary, evidence, {"choice": name})
    labels = list(dict.fromkeys([*products.labels, *picks.labels.values()]))
    proposal.fit_decides = len(labels) == len(products.labels)
    if picks.guessed:
        proposal.doubts.append(f"The file does not say which code of '{name}' is which product. Check that {codes}.")
    if picks.guessed and len(picks.labels) == len(labels) and not are_places(labels):
        proposal.set("products", picks.labels)
    else:
        proposal.set("products", labels)
        if any(code != label for code, label in picks.labels.items()):
            proposal.set("levels", {name: picks.labels})
    add_unchosen(proposal, picks)
    return proposal


def _completed(proposal: Proposal, products: _Products) -> Proposal:
    """Add the person, the attributes and the utility to a reading that has its answer."""
    tasks, rows = products.tasks, products.rows
    _add_person(proposal, products)
    if (worst := products.roles.get("worst")) and "choice" in proposal.columns:
        proposal.columns["worst"] = products.names[worst]
    for other in (n for n in products.others if n != proposal.answer and hint("worst", n)):
        if "choice" in proposal.columns and matched(products.values.get(other, {}), products.labels):
            proposal.columns["worst"] = other
    add_follow_up(proposal, tasks, products.others)
    names = [name for name, pattern in products.names.items() if pattern not in proposal.columns.values()]
    labels = proposal.keys["products"]
    labels = list(labels.values() if isinstance(labels, dict) else labels)
    for name in names:
        family = products.families[products.names[name]]
        proposal.set("varying", {name: products.names[name] if len(family) == len(labels) else family})
    lone = _lone(proposal, products)
    rows = rows.with_columns(
        pl.when(pl.col(PRODUCT) == label).then(tasks[name][rows[TASK]]).otherwise(0).alias(name)
        for name, label in lone.items()
    )
    if available := products.roles.get("available"):
        proposal.columns["available"] = available
        lacking = ~rows[PRODUCT].is_in(list(products.families[products.names[available]]))
        rows = rows.filter(lacking | (as_values(rows[available]) == 1))
    rows = _without_gaps(proposal, products, rows, names)
    add_utility(proposal, rows, [*(name for name in names if name != available), *lone], PRODUCT, lone)
    for name in (name for name in lone if name in proposal.terms):
        proposal.set("varying", {name: {lone[name]: name}})
    return proposal


def _lone(proposal: Proposal, products: _Products) -> dict[str, str]:
    """Return the attributes that only one product has. Other columns that name a product are left out."""
    if are_places(products.labels):
        return {}
    free = [name for name in products.others if name not in (*proposal.columns.values(), *products.names)]
    lone = {} if "{task}" in proposal.answer else lone_attributes(products.tasks, free, products.families.values())
    for name in free:
        if name not in lone and {*words(name)} & {label.lower() for label in products.labels}:
            proposal.left_out[name] = "no other product has such a column; add it under `varying` if it is an attribute"
    return lone


def _add_person(proposal: Proposal, products: _Products) -> None:
    tasks, frame = products.tasks, products.export.frame
    ids = frame.select(name for name in products.others if name in frame and name not in proposal.columns.values())
    if (person := respondent_of(ids) if "{task}" in proposal.answer else person_of(ids)) is None:
        return
    proposal.columns = {"person": person} | proposal.columns
    people = tasks[person].n_unique()
    if proposal.answer in tasks and tasks.select(person, proposal.answer).n_unique() == people < tasks.height / 2:
        proposal.evidence -= 2  # What never changes within a person describes the person.


def _without_gaps(proposal: Proposal, products: _Products, rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Leave out the few tasks in which an attribute has a missing code, rather than the attribute."""
    conditions, kept = [], rows
    for name in names if "{task}" not in proposal.answer else []:
        if (code := missing_code(kept[name])) is not None:
            rest = kept.filter(pl.col(name).ne_missing(code).all().over(TASK))
            if rest.height >= (1 - _MOST_GAPS) * rows.height:
                kept = rest
                conditions += [f"{sql_name(own)} <> {code}" for own in products.families[products.names[name]].values()]
    if conditions:
        proposal.set("where", " AND ".join(conditions), "these look like codes for a missing value")
    return kept
