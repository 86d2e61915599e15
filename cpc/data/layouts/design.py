"""The design layout: a survey's design by version, task and concept, and each respondent's answers."""

import re
from dataclasses import replace

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import NONE, UNITS
from cpc.data.doubts.advice import as_code, listed
from cpc.data.doubts.codes import refuse_design_codes
from cpc.data.doubts.outside import question_none, skipping
from cpc.data.layouts.long import from_rows
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import number_occasions
from cpc.data.prepare.tables import Table, answer_pattern
from cpc.data.readers.cells import MISSING
from cpc.data.readers.context import folded
from cpc.errors import InputError, SpecError, counted, listing, suggest

_ANSWER, _TASK, _VERSION = "#answer", "#task", "#version"


def read_design(sources: Sources) -> Layout:
    design, answers = _with_versions(sources.tables["design"], sources.tables["choices"])
    answers = answers.with_frame(answers.frame.filter(sources.kept(answers)))
    by_version = ["version"] if design.has("version") else []
    design.require("occasion", "product", *by_version)
    answers.require("person", *by_version)
    design.refuse_repeats(
        [*by_version, "occasion", "product"], "A design has one row per version, task and concept: check `columns`."
    )
    question_none(sources, design)
    design = design.with_frame(design.frame.filter(~pl.col("product").is_in(sources.spec.none)))
    refuse_design_codes(sources, design)
    answers = _by_task(sources, answers, design) if sources.spec.answers else answers
    answers.require("occasion")
    if not answers.has("choice"):
        raise SpecError(
            sources.key, "the answers have no `choice` column. For one column a task, add `answers: Q{task}`."
        )
    answers.refuse_repeats(
        ["person", "occasion"],
        "Keep one answer for each respondent and task. If the file has a row per concept, use `layout: long`.",
    )
    answers = answers.with_frame(answers.frame.with_columns(_answers(sources, answers, design)))
    if blank := answers.frame["choice"].null_count():
        sources.notes.append(
            f"{counted(blank, 'task has no answer, and is', 'tasks have no answer, and are')} left out."
        )
    answers = answers.with_frame(answers.frame.drop_nulls("choice"))

    def keyed(table: Table) -> pl.DataFrame:
        version = as_labels(table.frame["version"]) if by_version else pl.lit("")
        return table.frame.with_columns(as_labels(table.frame["occasion"]).alias(_TASK), version.alias(_VERSION))

    given, shown = keyed(answers).with_columns(as_labels(answers.frame["choice"]).alias(_ANSWER)), keyed(design)
    given = given.drop(
        name for name in shown.columns if name in given.columns and name not in (_TASK, _VERSION, "occasion", "version")
    )
    rows = given.join(
        shown.drop("occasion", *by_version), on=[_VERSION, _TASK], how="left", maintain_order="left_right"
    )
    table = answers.with_frame(rows.with_columns((pl.col(_ANSWER) == pl.col("product")).cast(pl.Float64).alias(UNITS)))
    table.refuse(
        pl.col("product").is_null(),
        lambda row: (
            f"{design.origin.path} has no {table.describe(row, ['version', 'occasion'])}. "
            "Add its rows there or, if the two files number these differently, make them agree."
        ),
    )
    table.refuse(
        (pl.col(UNITS).sum().over("person", _TASK) == 0) & ~pl.col(_ANSWER).is_in(sources.spec.none),
        lambda row: (
            f"the answer {row[_ANSWER]} to task {row[_TASK]} is none of its concepts. "
            + _readings_of(sources, design, row[_ANSWER])
        ),
    )
    return from_rows(sources, number_occasions(table.with_frame(table.frame.drop(_ANSWER, _TASK, _VERSION))))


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


def _readings_of(sources: Sources, design: Table, answer: str) -> str:
    """Return what an unknown answer may mean, the likeliest first, each with its remedy."""
    nones = listed([*sources.spec.none, answer], as_code) if sources.spec.none else as_code(answer)
    skipped = f"If it marks a task that was not answered, {skipping(sources, answer)}."
    none = f"If it stands for 'none of these', add `none: {nones}`, and `inside` to the utility."
    concept = f"If it is a concept, write it as {design.origin.path.name} does, or add it there."
    if re.fullmatch(r"-\d+|0|9+[789]", answer):
        return f"{skipped} {none} {concept}"
    is_label = not answer.isdigit() and re.search(r"\d", answer)
    return f"{concept} {none} {skipped}" if is_label or sources.spec.none else f"{none} {skipped} {concept}"


def _answers(sources: Sources, answers: Table, design: Table) -> pl.Series:
    """In the spelling of `none`, and null where a task was skipped. "None" is never taken for a skipped task."""
    given, nones = as_labels(answers.frame["choice"]), {folded(answer): answer for answer in sources.spec.none}
    odd = set(given.drop_nulls().unique()) - set(design.frame["product"].unique())
    skipped = {answer: None for answer in odd if answer.lower() in MISSING and answer.lower() != NONE}
    return given.replace(skipped | {answer: nones[folded(answer)] for answer in odd if folded(answer) in nones})


def _by_task(sources: Sources, answers: Table, design: Table) -> Table:
    """From a row per respondent to a row per respondent and task."""
    pattern, key = sources.spec.answers or "", (*sources.key, "answers")
    answers.refuse_repeats(
        ["person"], "If the rows are copies, keep one. If they are different people, give each an id of their own."
    )
    expression = answer_pattern(pattern)
    tasks = {name: int(found[1]) for name in answers.frame.columns if (found := re.fullmatch(expression, folded(name)))}
    if not tasks:
        hint = suggest(pattern.replace("{task}", "1"), answers.frame.columns)
        raise SpecError(key, f"no column of {answers.origin.path} is called like '{pattern}'. {hint}")
    if unasked := sorted(set(as_labels(design.frame["occasion"])) - set(map(str, tasks.values()))):
        sources.notes.append(f"No column has the answers to task {listing(unasked)} of the design.")
    own = answers.frame.drop(*tasks, "choice", "occasion", strict=False)
    parts = (
        own.with_columns(occasion=pl.lit(task, pl.Int64), choice=as_labels(answers.frame[name]))
        for name, task in tasks.items()
    )
    return replace(answers, frame=pl.concat(parts), roles={**answers.roles, "choice": "choice"})
