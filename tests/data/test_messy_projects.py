"""Whole projects as they are exported: each must give the answer of the clean one."""

import json
from datetime import date, timedelta

import jsonschema
import polars as pl
import pytest
import yaml

import cpc
from cpc.check import check
from cpc.spec.json_schema import json_schema
from tests.support import toy
from tests.support.messages import mentions, refusal
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow

VALUES = toy.MEANS | toy.SLOPE | toy.LINK


def evaluated(project, *overrides):
    return project.at_truth(*toy.FIXED_TASTES, *overrides, values=VALUES)


@pytest.fixture(scope="module")
def expected(untouched):
    return pytest.approx(evaluated(untouched).log_likelihood, abs=1e-9)


def sloppy(name):
    return (
        pl.when(pl.int_range(pl.len()) % 3 == 0).then(" " + pl.col(name).str.to_lowercase()).otherwise(name).alias(name)
    )


def test_case_and_spaces_in_headers_and_levels(project, expected):
    tables = project.tables
    project.write(
        purchases=tables["purchases"].with_columns(sloppy("product")).rename(str.upper),
        survey=tables["survey"].with_columns(sloppy("brand")).rename(lambda name: f" {name.title()}"),
        households=tables["households"].with_columns(sloppy("prior")),
        respondents=tables["respondents"].with_columns(sloppy("prior")),
    )
    fit = evaluated(project, "datasets.survey.variables.loyal=coalesce(brand = prior, false)")
    assert fit.log_likelihood == expected
    assert mentions(fit.summary.notes, "'HOUSEHOLD' as 'household'", "'a1' as 'A1'", "in 'brand', read 'a' as 'A'")
    assert mentions(refusal(evaluated, project, "datasets.shop.read.merge_levels=false"), "not on the shelf")


def test_ids_that_lost_their_zeros_in_one_file(project, expected):
    padded = project.tables["households"].with_columns(pl.col("household").cast(pl.String).str.zfill(6))
    fit = evaluated(project.write(households=padded))
    assert (fit.log_likelihood, fit.people.filter(dataset="shop")["person"][0]) == (expected, "000001")


def test_yes_and_no(project, expected):
    def worded(name):
        return pl.col(name).replace_strict({0: "No", 1: "Yes"})

    project.write(
        products=project.tables["products"].with_columns(worded("large")),
        survey=project.tables["survey"].with_columns(worded("large"), worded("choice")),
    )
    assert evaluated(project).log_likelihood == expected
    assert evaluated(project, "variables.large=large = 'Yes'").log_likelihood == expected
    assert "large[Yes]" in check(project.spec("base.large=No")).parameters
    fit = evaluated(project, "scenarios.new.add=[{product: New, like: C1, large: Yes}]")
    assert cpc.predict(fit, scenario="new").lift["units"] > 0


def test_one_workbook_with_a_sheet_for_each_table(project, expected):
    import xlsxwriter

    def dated(table):
        return table.with_columns(
            pl.col("week").replace_strict({w: date(2024, 1, 1) + timedelta(7 * w) for w in range(13)})
        )

    with xlsxwriter.Workbook(project.folder / "shop.xlsx") as book:
        dated(project.tables["purchases"]).write_excel(book, "Sales", position="B3")
        dated(project.tables["shelf"]).write_excel(book, "Shelf")
    keys = [
        "choices=shop.xlsx",
        "shelf=shop.xlsx",
        "read.choices.sheet=Sales",
        "periods={estimation: [2024-01-15, 2024-02-26]}",
    ]
    overrides = [f"datasets.shop.{key}" for key in keys]
    assert evaluated(project, *overrides).log_likelihood == expected
    assert mentions(
        check(project.spec(*overrides)).graph["tables"], "shop.xlsx (workbook, sheet 'Shelf')", "(UTF-8, commas)"
    )


DESIGN = {
    "layout": "design",
    "choices": "answers.csv",
    "design": "design.csv",
    "answers": "CBC_Random{task}",
    "columns": {"person": "sys_RespNum", "version": "sys_Version"},
    "none": 5,
    "levels": {"brand": ["A", "B", "C"], "large": {1: 0, 2: 1}},
    "variables": toy.SURVEY["variables"],
}


@pytest.fixture
def exported(project):
    survey = project.tables["survey"].with_columns(version=pl.col("respondent") - 5000)
    design = survey.select(
        Version="version",
        Task="task",
        Concept="profile",
        Brand=pl.col("brand").rank("dense"),
        Large=pl.col("large") + 1,
        Price="price",
    )
    answers = survey.group_by("respondent", "version", "task", maintain_order=True).agg(
        choice=pl.col("profile").filter(pl.col("choice") == 1).first().fill_null(5)
    )
    wide = answers.pivot("task", values="choice").rename(lambda name: f"CBC_Random{name}" if name.isdecimal() else name)
    names = {"respondent": "sys_RespNum", "version": "sys_Version"}
    people = project.tables["respondents"]
    return project.write(
        design=design,
        answers=wide.join(people, "respondent").rename(names),
        stacked=answers.join(people, "respondent").rename(names),
    )


def survey_of(project, **keys):
    return evaluated(
        project, f"datasets.survey={json.dumps({k: v for k, v in (DESIGN | keys).items() if v is not None})}"
    )


def test_a_design_with_a_row_of_answers_for_each_respondent_or_task(exported, expected):
    assert survey_of(exported).log_likelihood == expected
    assert survey_of(exported, choices="stacked.csv", answers=None).log_likelihood == expected
    cpc.simulate(survey_of(exported), replications=1).save(exported.folder)
    assert cpc.estimate(cpc.load_spec(exported.folder / "simulated" / "config.yaml")).converged


def test_unanswered_tasks_are_counted(exported):
    summary = survey_of(exported.edit("answers", 3, CBC_Random8=None)).summary
    assert summary.datasets["survey"].n_choices == 479
    assert mentions(summary.notes, "1 task has no answer")


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        ({"none": None}, ["answers.csv, row", "add `none: 5`"]),
        ({"levels": {"large": [0, 1]}}, ["'brand' holds the codes 1 to 3"]),
        ({"levels": {"brand": ["A", "B"]}}, ["design.csv, row", "'brand' is 3"]),
        ({"answers": "CBC_Randon{task}"}, ["Did you mean 'CBC_Random1'?"]),
        ({"answers": None}, ["task"]),
    ],
)
def test_mistakes_in_a_design(exported, keys, parts):
    assert mentions(
        refusal(
            lambda: evaluated(
                exported,
                "base=null",
                f"datasets.survey={json.dumps({k: v for k, v in (DESIGN | keys).items() if v is not None})}",
            )
        ),
        *parts,
    )


def test_a_version_that_the_design_lacks(exported):
    assert mentions(
        refusal(survey_of, exported.edit("answers", 4, sys_Version=99)), "answers.csv, row 4", "sys_Version 99"
    )


def test_new_data_with_some_of_the_levels_and_no_choices(project):
    project.write(new=project.tables["survey"].filter(pl.col("brand") != "B").drop("choice"))
    new = f"datasets.new={json.dumps(toy.SURVEY | {'choices': 'new.csv', 'fit': False})}"
    fit = evaluated(project, "target=shop")
    result = cpc.predict(fit, project.spec(*toy.FIXED_TASTES, "target=shop", new))
    rows, shares = result.predictions.filter(dataset="new"), result.shares.filter(dataset="new")
    assert (rows["units"].count(), shares["actual"].count(), shares["predicted"].sum()) == (0, 0, pytest.approx(1))
    both = rows.join(result.predictions.filter(dataset="survey"), ["person", "occasion", "product"])
    assert (both["probability"] >= both["probability_right"] - 1e-12).all()
    assert mentions(result.warnings, "'new' has no choice column")
    project.write(new=project.tables["new"].drop("large"))
    assert mentions(
        cpc.validate(fit, project.spec(*toy.FIXED_TASTES, "target=shop", new)).warnings, "'new' lacks large"
    )


def test_a_variable_that_has_gone_stops_a_prediction(project):
    fit = evaluated(project)
    project.write(shelf=project.tables["shelf"].drop("price"))
    assert mentions(refusal(cpc.predict, fit), "stale", "price")


@pytest.mark.parametrize(
    "retype",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"# Café\n{text}".encode("cp1252"),
        lambda text: text.replace("  ", "\t").replace(": ", ":\t").encode(),
        lambda text: (
            text.replace("purchases.csv", r".\purchases.csv").replace("shelf.csv", r'"..\new\shelf.csv"').encode()
        ),
    ],
)
def test_specs_as_people_type_them(tmp_path, expected, retype):
    (tmp_path / "new").mkdir()
    project = toy.Project(tmp_path / "new", toy.tables()).write()
    text = yaml.safe_dump(toy.FUSED | {"random": []}, sort_keys=False, default_flow_style=None, width=999)
    (project.folder / "typed.yaml").write_bytes(retype(text))
    assert cpc.estimate(cpc.load_spec(project.folder / "typed.yaml"), at=VALUES).log_likelihood == expected


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("configs/*.yaml"), *ROOT.glob("cpc/examples/*.yaml")]), ids=lambda path: path.stem
)
def test_the_json_schema_takes_real_specs_and_no_misspelt_key(path):
    document = json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str))  # to an editor, a date is text
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.validate(document)
    assert not validator.is_valid(document | {"utilty": []})


def test_the_published_schema_has_every_key(cli):
    def keys(schema):
        return {
            name: set(section["properties"])
            for name, section in (schema["$defs"] | {"": schema}).items()
            if "properties" in section
        }

    assert keys(json.loads((ROOT / "docs" / "cpc.schema.json").read_text())) == keys(
        json.loads(cli("schema").stdout)
    ), "run `make schema`"


@pytest.mark.parametrize("layout", ["long", "wide", "scanner"])
def test_a_drafted_spec_fits(cli, tmp_path, layout):
    tables = toy.tables()
    receipts = tables["purchases"].join(tables["shelf"], ["store", "week", "product"])
    survey = tables["survey"].filter(
        pl.col("profile") < 3, pl.col("choice").filter(pl.col("profile") < 3).sum().over("respondent", "task") == 1
    )
    files = {
        "long": tables["survey"].rename({"respondent": "Resp ID", "profile": "Concept", "choice": "Chosen"}),
        "wide": survey.with_columns(
            pick=pl.col("profile").filter(pl.col("choice") == 1).first().over("respondent", "task")
        )
        .pivot("profile", index=["respondent", "task", "pick"], values=["price", "large"])
        .rename({"pick": "choice"}),
        "scanner": receipts.rename({"household": "HH_ID", "product": "SKU", "units": "Qty", "trip": "Basket No"}),
    }
    files[layout].write_csv(tmp_path / "my file.csv", separator=";")
    cli("init", "draft", "--from", "my file.csv")
    assert cpc.load_spec("draft/config.yaml").datasets["data"].layout == layout
    assert cli("estimate", "draft/config.yaml", "--json")["parameters"]["price"]["estimate"] < 0
    assert mentions(cli("init", "draft", "--from", "my file.csv", code=2).stderr, "would replace")


def test_levels_that_differ_by_a_stray_mark_are_pointed_out(project):
    project.edit("survey", 2, brand="B.")
    assert mentions(check(project.spec()).warnings, "brand has the levels 'B', 'B.'")
