"""Two files as a survey's design and its answers."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from cpc.data.casts import as_labels, in_natural_order
from cpc.scaffold.clues.answers import COUNTS, evidence_for, kind_of
from cpc.scaffold.clues.attributes import none_product
from cpc.scaffold.clues.families import PRODUCT, by_task, find_families, stacked
from cpc.scaffold.clues.groups import TASK, groupings, person_of, product_of, respondent_of, runs, with_tasks
from cpc.scaffold.clues.names import NAMED, hint, named
from cpc.scaffold.clues.picks import matched, values_of
from cpc.scaffold.exports import Export
from cpc.scaffold.layouts.terms import add_answer, add_follow_up, add_unchosen, add_utility, further_roles
from cpc.scaffold.proposal import Proposal


@dataclass(frozen=True)
class Design:
    export: Export
    ids: dict[str, str]
    """The columns of the `occasion`, the `product` and any `version`."""
    rows: pl.DataFrame
    product: str
    """The column of `rows` that names the product."""

    def labels(self, role: str) -> list[str]:
        column = self.rows[self.product] if role == "product" else self.export.frame[self.ids[role]]
        return in_natural_order(as_labels(column).drop_nulls().unique())


def find_design(export: Export) -> Design | None:
    """Return the file as a design: a row for each task and concept, or a row for each task that lists its items."""
    frame = export.frame
    for pattern, family in find_families(frame.columns).items():
        key = [name for name in frame.columns if name not in family.values()]
        if all(map(str.isdigit, family)) and len(key) in (1, 2) and not frame.select(key).is_duplicated().any():
            rows = stacked(frame, {"item": family}, list(family)).drop(PRODUCT)
            if not rows.is_duplicated().any():
                ids = _ids(frame, key) | {"product": pattern.replace("{product}", "{position}")}
                return Design(export, ids, rows, "item")
    found = []
    for grouping in groupings(frame):
        rows = with_tasks(frame, grouping)
        is_shelf = named("time", grouping) or named("date", grouping) or named("person", grouping) == [*grouping]
        if not is_shelf and (product := product_of(rows, grouping)):
            scattered = runs(rows[TASK]) / rows[TASK].n_unique()
            found.append((scattered, Design(export, _ids(frame, [*grouping]) | {"product": product}, rows, product)))
    return min(found, key=lambda own: own[0])[1] if found else None


def _ids(frame: pl.DataFrame, key: list[str]) -> dict[str, str]:
    *version, occasion = sorted(key, key=lambda name: (not named("version", [name]), runs(frame[name])))
    return ({"version": version[0]} if version else {}) | {"occasion": occasion}


def as_design(answers: Export, other: Export) -> Iterator[Proposal]:
    """Yield a reading for each column or pattern of `answers` that could hold the answers to the design in `other`."""
    if (design := find_design(other)) is None or (ids := _shared_ids(answers.frame, design)) is None:
        return
    for tasks, occasion in _tasks(answers.frame, design):
        free = [name for name in tasks.columns if ("{task}" in name) == (occasion is None) and name != occasion]
        for proposal in _answers(answers, design, tasks, [name for name in free if name not in ids.values()]):
            columns = design.ids | ids | ({"occasion": occasion} if occasion else {})
            for role in ("version", "occasion"):
                if role in design.ids and columns[role] != design.ids[role]:
                    columns[role] = {"design": design.ids[role], "choices": columns[role]}  # type: ignore[assignment]
            proposal.columns = columns | proposal.columns
            add_follow_up(proposal, tasks, [name for name in free if name != proposal.answer])
            attributes = [name for name in design.rows.columns if name not in (*design.ids.values(), TASK, "item")]
            rows = design.rows
            if none := none_product(rows, design.product, attributes):
                proposal.set("none", [none], "this concept is taken for 'none of these'")
                rows = rows.filter(as_labels(rows[design.product]) != none)
            add_utility(proposal, rows, attributes, design.product)
            yield proposal


def _shared_ids(answers: pl.DataFrame, design: Design) -> dict[str, str] | None:
    """Return the answers' columns for the person and the version; None if they lack a version that is needed."""
    ids = {}
    if "version" in design.ids:
        if (version := _holding(answers, design, "version")) is None:
            return None
        ids["version"] = version
    person = respondent_of(answers, ids.values())
    return ({"person": person} if person else {}) | ids


def _holding(answers: pl.DataFrame, design: Design, role: str) -> str | None:
    """Return the answers' column with the design's versions or tasks: named so, or with most of them."""
    known = set(design.labels(role))
    fitting = [c.name for c in answers if c.count() and set(as_labels(c).drop_nulls().unique()) <= known]

    def likeness(name: str) -> tuple[bool, bool, int]:
        return name == design.ids[role], bool(named(role, [name])), answers[name].n_unique()

    return max(fitting, key=likeness, default=None)


def _tasks(answers: pl.DataFrame, design: Design) -> Iterator[tuple[pl.DataFrame, str | None]]:
    """Yield the answers with a row for each task, and the column that numbers the tasks if the file has one."""
    first, last = by_task(answers, 0), by_task(answers, -1)
    for tasks in [first] if first is None or last is None or first.columns == last.columns else [first, last]:
        if tasks is not None:
            yield tasks.filter(pl.col(TASK).is_in(design.labels("occasion"))).drop(TASK), None
    occasion, person = _holding(answers, design, "occasion"), person_of(answers)
    if not occasion or not person or person == occasion or answers[person].is_unique().all():
        return
    if not answers.select(person, occasion).is_duplicated().any():
        yield answers, occasion


def _answers(answers: Export, design: Design, tasks: pl.DataFrame, names: list[str]) -> Iterator[Proposal]:
    files, concepts = {"design": design.export, "choices": answers}, design.labels("product")
    picked = {name: picks for name in names if (picks := matched(values_of(tasks[name]), concepts))}
    for name, picks in picked.items():
        if hint("worst", name) or (hint("buy", name) and len(picked) > 1):
            continue
        evidence = picks.evidence + NAMED / 2 + hint("choice", name) / 2
        proposal = Proposal("design", files, name, f"'{name}' says which concept was chosen", evidence)
        proposal.columns["choice"] = name
        add_unchosen(proposal, picks)
        if picks.guessed:
            proposal.set("levels", {"choice": picks.labels}, "the answers count the concepts in another way")
        for other in picked:  # The worst is never the best.
            if (as_labels(tasks[name]) != as_labels(tasks[other])).all():
                proposal.columns["worst"] = other
        yield proposal
    whole = {pattern: own for pattern, own in find_families(names).items() if set(own) == set(concepts)}
    rows = stacked(tasks, whole, concepts)
    worst = further_roles(rows, whole).get("worst")
    for pattern in whole:
        if pattern != worst and (kind := kind_of(rows, pattern)) and kind is not COUNTS:
            evidence = evidence_for(kind, pattern) + NAMED / 2
            proposal = Proposal("design", files, pattern, f"'{pattern}' {kind.described}", evidence)
            add_answer(proposal, kind)
            proposal.columns |= {"worst": worst} if worst and kind.role == "choice" else {}
            yield proposal
