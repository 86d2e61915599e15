"""Answers that name a product: by its name, its code, or a label such as `Option 2`."""

import re
from collections.abc import Collection, Mapping

import polars as pl

from cpc.data.answers.rows import says_nothing
from cpc.data.casts import as_labels
from cpc.data.columns import NONE, OCCASION
from cpc.data.doubts.advice import as_code, listed
from cpc.data.doubts.answers import MARK_THE_CHOSEN
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.data.readers.context import folded
from cpc.errors import listing

_LABEL = re.compile(r"(?:([^\W\d]\D*?)[\s_.#:-]*)?([0-9]+)|(?:([^\W\d]\D*?)[\s_.#:-]+)?([a-z])")


def products_named(sources: Sources, column: pl.Series, codes: Mapping[str, str]) -> pl.Series:
    """Return each answer as a product or the outside good. One that is neither stays as it is, and a gap is null."""
    answers = as_labels(column)
    given = answers.drop_nulls().unique().sort().to_list()
    nones = {*map(folded, sources.spec.nones), *[NONE] * (sources.spec.outside is True)}
    meant: dict[str, str | None] = {own: codes[own] for own in given if own in codes}
    meant |= {own: sources.outside for own in given if folded(own) in nones and own not in meant}
    meant |= {own: sources.outside for own in given if own in sources.spec.nones}
    meant |= {own: None for own in given if own not in meant and says_nothing(sources, own, codes)}
    others = [own for own in given if own not in meant and own not in codes.values()]
    names_none = not any(own in codes and folded(own) not in nones for own in given)
    if names_none and (labelled := _by_label(others, [code for code in codes if code != sources.outside])):
        meant |= {own: codes[code] for own, code in labelled.items()}
        pairs = (f"'{own}' as {codes[code]}" for own, code in labelled.items())
        sources.tables["choices"].reading.note(f"read the answers {listing(pairs, 4)}.")
    return answers.replace(meant)


def marks_of(sources: Sources, table: Table, role: str, named: pl.Series) -> pl.Series:
    """Return which rows are those named. An answer that is none of its task's products is refused."""
    marks = named.eq_missing(table.frame["product"])
    found = table.frame[OCCASION].is_in(table.frame[OCCASION].filter(marks).implode())
    unknown = named.is_not_null() & ~found & ((named != NONE) | (sources.spec.outside is not True))
    answers = table.with_frame(table.frame.with_columns(as_labels(table.frame[role])))
    answers.refuse(unknown, lambda row: _unknown(sources, table, row[role], row["occasion"]))
    return marks


def _by_label(answers: Collection[str], codes: Collection[str]) -> dict[str, str]:
    """Match labels that differ only in a last number or letter to codes that do. A is the first of numbered ones."""
    given, known = _endings(answers), {ending: code for code, ending in _endings(codes).items()}
    if len(known) < len(codes):
        return {}
    if all(map(str.isdigit, known)):
        given = {own: end if end.isdigit() else str(ord(end) - ord("a") + 1) for own, end in given.items()}
    elif sorted(known) == [chr(ord("a") + k) for k in range(len(known))]:
        known |= {str(ord(letter) - ord("a") + 1): code for letter, code in known.items()}
    return {own: known[ending] for own, ending in given.items() if ending in known}


def _endings(labels: Collection[str]) -> dict[str, str]:
    """Return the number or letter that each label ends in, provided that they all begin alike."""
    parts = {label: found for label in labels if (found := _LABEL.fullmatch(folded(label)))}
    if len({found[1] or found[3] for found in parts.values()}) > 1:
        return {}
    return {label: str(int(found[2])) if found[2] else found[4] for label, found in parts.items()}


def _unknown(sources: Sources, table: Table, answer: str, task: object) -> str:
    """Say what an unknown answer may mean, the likeliest first, each with its remedy."""
    spec = sources.spec
    nones = listed([*spec.none, answer], as_code) if spec.none else as_code(answer)
    skipped = f"If it marks a task that was not answered, add `skipped: {listed([*spec.skipped, answer], as_code)}`."
    none = f"If it means 'none of these', add `none: {nones}`, and `inside` to the utility."
    if spec.layout == "design":
        problem = f"the answer {answer} to task {task} is none of its concepts."
        product = f"If it is a concept, write it as {sources.tables['design'].origin.path.name} does, or add it there."
    elif spec.layout == "wide":
        names = spec.products if isinstance(spec.products, dict) else table.frame["product"].unique(maintain_order=True)
        problem = f"the choice '{answer}' is not one of `products` ({listing(names)})."
        product = "If it is a product, add it there."
    else:
        problem = f"the chosen product '{answer}' has no row in its occasion."
        product = f"If it is a product, add the row. If it is a product's place and not its name, {MARK_THE_CHOSEN}."
    if re.fullmatch(r"-\d+|0|9+[789]", answer):
        return f"{problem} {skipped} {none} {product}"
    if not answer.isdigit() or spec.none:
        return f"{problem} {product} {none} {skipped}"
    return f"{problem} {none} {skipped} {product}"
