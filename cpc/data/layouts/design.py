"""The design layout: a survey's design by version, task and concept, and each respondent's answers."""

import re

import polars as pl

from cpc.data.answers.columns import answer_columns, nones_with_columns, refuse_unmatched
from cpc.data.answers.rows import refuse_repeated_people, without_copies, without_skipped
from cpc.data.casts import as_labels, in_natural_order
from cpc.data.doubts.codes import refuse_design_codes
from cpc.data.doubts.outside import question_none
from cpc.data.layouts.rows import from_rows
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import number_occasions
from cpc.data.prepare.tables import Table
from cpc.errors import InputError, SpecError, listing
from cpc.spec.datasets import ANSWERS

_TASK, _VERSION = "#task", "#version"
_FIXED = "0"
"""The version under which a design lists the tasks that everybody sees."""


def read_design(sources: Sources) -> Layout:
    design, answers = _with_versions(sources.tables["design"], sources.tables["choices"])
    by_version = ["version"] if design.has("version") else []
    design.require(*by_version)
    design.refuse_repeats(
        [*by_version, "occasion", "product"], "A design has one row per version, task and concept: check `columns`."
    )
    question_none(sources, design)
    design = design.with_frame(design.frame.filter(~pl.col("product").is_in(sources.spec.nones)))
    refuse_design_codes(sources, design)
    answers = _answered(sources, answers, design)
    answers.require(*by_version)

    def keyed(table: Table) -> pl.DataFrame:
        version = as_labels(table.frame["version"]) if by_version else pl.lit("")
        return table.frame.with_columns(as_labels(table.frame["occasion"]).alias(_TASK), version.alias(_VERSION))

    shown, own = keyed(design).drop("occasion", *by_version), {_TASK, _VERSION, *filter(answers.has, ANSWERS)}
    shown = shown.drop(own - {_TASK, _VERSION}, strict=False)
    for code in nones_with_columns(sources, answers):
        nones = shown.select(_VERSION, _TASK, product=pl.lit(code)).unique(maintain_order=True)
        shown = pl.concat([shown, nones], how="diagonal")
    given = _with_fixed_tasks(sources, keyed(answers), shown)
    given = given.drop(name for name in shown.columns if name in given.columns and name not in own)
    table = answers.with_frame(given.join(shown, on=[_VERSION, _TASK], how="left", maintain_order="left_right"))
    table.refuse(
        pl.col("product").is_null(),
        lambda row: (
            f"{design.origin.path} has no {table.describe(row, ['version', 'occasion'])}. "
            "Add its rows there or, if the two files number these differently, make them agree."
        ),
    )
    return from_rows(sources, number_occasions(table.with_frame(table.frame.drop(_TASK, _VERSION))))


def _answered(sources: Sources, answers: Table, design: Table) -> Table:
    """Return a row for each respondent and task that has an answer."""
    if sources.spec.task_patterns:
        tasks, asked = (set(as_labels(table.frame["occasion"])) for table in (design, answers))
        if unasked := in_natural_order(tasks - asked):
            sources.notes.append(f"No column has the answers to task {listing(unasked)} of the design.")
    answers = without_copies(sources, answers.with_frame(answers.frame.filter(sources.kept(answers))))
    answers.require("person", "occasion")
    refuse_unmatched(sources, answers)
    if not answer_columns(answers, sources.spec.main_answer):
        raise SpecError(
            sources.key, "the answers have no `choice` column. For one column a task, add `answers: Q{task}`."
        )
    if sources.spec.task_patterns:
        refuse_repeated_people(answers)
    answers.refuse_repeats(
        ["person", "occasion"],
        "Keep one answer for each respondent and task. If the file has a row per concept, use `layout: long`.",
    )
    return without_skipped(sources, answers, set(design.frame["product"].unique()))


def _with_fixed_tasks(sources: Sources, given: pl.DataFrame, shown: pl.DataFrame) -> pl.DataFrame:
    """A task that version 0 has, and no other, is the same for everybody."""
    fixed = set(shown.filter(pl.col(_VERSION) == _FIXED)[_TASK]) - set(shown.filter(pl.col(_VERSION) != _FIXED)[_TASK])
    if not (fixed := fixed & set(given[_TASK])) or shown[_VERSION].n_unique() == 1:
        return given
    sources.notes.append(f"Only version 0 has task {listing(in_natural_order(fixed))}, so everybody saw that one.")
    return given.with_columns(pl.when(~pl.col(_TASK).is_in(fixed)).then(_VERSION).otherwise(pl.lit(_FIXED)))


def _with_versions(design: Table, answers: Table) -> tuple[Table, Table]:
    """Where one of the two files lacks the version that the design needs, find it there by the word in its name."""
    design.require("occasion", "product")
    repeats = design.frame.select("occasion", "product").is_duplicated().any()
    if design.roles["version"] is None or not (repeats or design.has("version")):
        return design, answers
    found = []
    for table in (design, answers):
        alike = [name for name in table.frame.columns if re.search(r"(?i)(?<!con)version|(\b|_)vers?(\b|_)", name)]
        if not table.has("version") and len(alike) == 1:
            table.reading.note(f"'{alike[0]}' is read as the version.")
            found.append(table.with_frame(table.frame.with_columns(version=pl.col(alike[0]))))
        elif table.has("version"):
            found.append(table)
        else:
            cause = "it lists a task's concepts more than once" if table is design else "the design has versions"
            raise InputError(
                f"{table.origin.path}: {cause}, and no column is known to be the version. Name it in each file with "
                "`columns: {version: {design: ..., choices: ...}}`."
                + " If there is one version, keep one row for each task and concept."
                * (table is design)
            )
    return found[0], found[1]
