"""Files as survey tools and statistical programs write them."""

from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpc
from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.files import read_frame
from cpc.data.readers.text import read_text
from cpc.spec.reading import ReadOptions
from tests.support import surveys, toy
from tests.support.messages import mentions, refusal
from tests.support.surveys import LEVELS, WITH_NONE, evaluated, plain_choices

ROWS = surveys.simulated()
LONG = surveys.shown(ROWS, "choice")


@pytest.fixture
def read(tmp_path):
    def table(text, name="file.dat", **options):
        (tmp_path / name).write_text(text)
        return read_frame(Reading(tmp_path / name, options=ReadOptions(**options))).drop(ROW).to_dict(as_series=False)

    return table


@pytest.mark.parametrize(
    "text",
    [
        'id brand price\n1 "Big Arden" 1.5\n   \n2 Corfu 2\n',
        '  id   brand        price \n   1   "Big Arden"    1.5\n\n   2   Corfu          2',
        'id brand price\n1 "Big Arden" 1,5\n2 Corfu 2,0\n',
        '"id" "brand" "price"\n"a" 1 "Big Arden" 1.5\n"b" 2 "Corfu" 2\n',
    ],
    ids=["single", "aligned", "decimal commas", "row names"],
)
def test_spaces_separate_values(text, read):
    assert read(text) == {"id": [1, 2], "brand": ["Big Arden", "Corfu"], "price": [1.5, 2.0]}


def test_a_value_left_out_between_spaces_moves_no_other(read):
    assert read("id size price\n1  5\n2 3 4\n3 3 4\n") == {"id": [1, 2, 3], "size": [None, 3, 3], "price": [5, 4, 4]}
    assert mentions(refusal(read, "id size price\n1 5\n2 3 4\n3 3 4\n"), "row 2", "2 values", "Write NA")


def test_spaces_within_values_do_not_separate_them(read):
    assert read("the brand,the size\nBig Arden,one litre\nOld Corfu,two litres\n")["the size"][0] == "one litre"


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(1, 5), st.integers(0, 3)), min_size=3, max_size=8))
def test_padding_changes_no_value(rows):
    text = "a b\n" + "".join(f"{' ' * indent}{value}{' ' * gap}x{value}\n" for value, gap, indent in rows)
    cells = read_text(text.encode(), Reading(Path("file.txt")))
    assert cells.drop(ROW).rows() == [(str(value), f"x{value}") for value, *_ in rows]


QUESTIONS = 'Response ID,"Which, if any, would you buy?"\n'
IMPORTS = '"{""ImportId"":""_recordId""}","{""ImportId"":""QID1""}"\n'


@pytest.mark.parametrize("more", [QUESTIONS + IMPORTS, QUESTIONS, IMPORTS, "Who,What\n" + IMPORTS, ""])
def test_further_header_rows_are_left_out(more, read):
    assert read(f"ResponseId,Q1\n{more}R_a,2\nR_b,1\n") == {"ResponseId": ["R_a", "R_b"], "Q1": [2, 1]}


def test_a_first_answer_in_words_is_no_header(read):
    assert read("id,Q1\nR_a,None of these\nR_b,1\n")["id"] == ["R_a", "R_b"]
    assert read("id,Q1\nWho,What\nR_b,1\n", first_row=3) == {"id": ["R_b"], "Q1": [1]}


def as_cho(rows, answer, none=0, points=False):
    lines = []
    for (person,), own in rows.group_by("person", maintain_order=True):
        lines += [f"{person} 1 3 {own['occasion'].n_unique()} {none}", str(20 + person)]
        for task in surveys.tasks_of(own):
            lines.append("4" if points else "4 1")
            for row in task:
                codes = [LEVELS[name].index(row[name]) + 1 for name in LEVELS]
                lines.append(" ".join(map(str, codes + [row["chips"]] * points)))
            lines += [] if points else [f"{answer(task)} 17"]
    return "\n".join(lines) + "\n"


def best(task):
    return surveys.marked(task)["product"]


@pytest.fixture
def cho(tmp_path):
    def dataset(text, name="study.cho", **keys):
        (tmp_path / name).write_text(text)
        return {"layout": "long", "choices": tmp_path / name, "levels": LEVELS} | keys

    return dataset


@pytest.mark.parametrize("name", ["study.cho", "study.txt"])
def test_a_cho_file_holds_choices_and_none(name, cho):
    assert evaluated(cho(as_cho(ROWS, best), name)).log_likelihood == pytest.approx(plain_choices(ROWS))
    text = as_cho(ROWS, lambda task: best(task) if task[0]["buy"] else 5, none=1)
    right = plain_choices(ROWS.with_columns(pl.col("choice") * pl.col("buy")), WITH_NONE)
    assert evaluated(cho(text, name, outside=True), WITH_NONE).log_likelihood == pytest.approx(right)


def test_a_chs_file_holds_allocations(cho):
    right = evaluated({"layout": "long", "choices": surveys.shown(ROWS, "chips"), "columns": {"units": "chips"}})
    assert evaluated(cho(as_cho(ROWS, None, points=True), "study.chs")).log_likelihood == right.log_likelihood


def test_a_cho_file_without_levels_numbers_its_columns(read):
    columns = read(as_cho(ROWS, best), "study.cho")
    assert columns["attribute_1"] == [surveys.BRANDS.index(brand) + 1 for brand in ROWS["brand"]]
    assert columns["extra_1"] == (ROWS["person"] + 20).to_list()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: lines[:4] + lines[5:], ["row 7", "a concept's levels"]),
        (lambda lines: lines[:5], ["row 5", "the file ends"]),
        (lambda lines: [*lines[:7], "5 17", *lines[8:]], ["row 8", "the answer 5"]),
        (lambda lines: ["1 1 3 4 2", *lines[1:]], ["row 1", "dual-response"]),
    ],
)
def test_a_damaged_cho_file_is_refused_at_its_line(edit, words, cho):
    assert mentions(refusal(evaluated, cho("\n".join(edit(as_cho(ROWS, best).splitlines())))), *words)


def test_the_levels_of_a_cho_file_name_all_attributes(cho):
    assert "lists only size" in refusal(evaluated, cho(as_cho(ROWS, best), levels={"size": surveys.SIZES}))


@pytest.fixture
def parts(tmp_path):
    folder = tmp_path / "waves [new]"
    folder.mkdir()
    LONG.filter(pl.col("person") <= 4).write_csv(folder / "wave2.csv")
    LONG.filter(pl.col("person") > 4).rename({"price": "Price"}).write_csv(
        folder / "wave10.csv", separator=";", decimal_comma=True
    )
    LONG.clear().write_csv(folder / "wave11.csv")
    (folder / "~$wave2.csv").write_text("locked")
    return folder, {"layout": "long", "choices": folder / "*.csv"}


def test_a_pattern_reads_its_files_as_one(parts):
    fit = evaluated(parts[1])
    assert fit.log_likelihood == pytest.approx(plain_choices(ROWS))
    assert mentions(fit.summary.notes, "read wave2.csv, wave10.csv as one table", "wave11.csv: it has no rows")


def test_a_mistake_in_one_of_several_files_is_placed_there(parts):
    folder, dataset = parts
    later = LONG.filter(person=1).with_columns(person=99)
    later.with_columns(pl.when(pl.int_range(pl.len()) != 2).then("price")).write_csv(folder / "wave12.csv")
    assert "wave12.csv, row 4: 'price' is empty" in refusal(evaluated, dataset)
    later.drop("size").write_csv(folder / "wave12.csv")
    assert "wave12.csv has no column 'size'" in refusal(evaluated, dataset)
    (folder / "wave12.csv").write_bytes((folder / "wave2.csv").read_bytes())
    assert "would count twice" in refusal(evaluated, dataset)
    assert "no file matches" in refusal(evaluated, dataset | {"choices": folder / "*.tsv"})


def test_receipts_may_come_a_file_a_week(project):
    whole = cpc.estimate(project.spec(*toy.ONLY_SHOP))
    (project.folder / "receipts").mkdir()
    for (week,), rows in project.tables["purchases"].group_by("week"):
        rows.write_csv(project.folder / "receipts" / f"week{week}.csv")
    spec = project.spec(*toy.ONLY_SHOP, "datasets.shop.choices=receipts/*.csv")
    fit = cpc.estimate(spec, at=whole.estimates)
    assert fit.log_likelihood == pytest.approx(whole.log_likelihood)
    fit.save(project.folder / "run")
    assert cpc.validate(cpc.load_fit(project.folder / "run")).cells.height


def exported(version_in_design, version_in_answers):
    design = surveys.shown(ROWS).rename({"person": version_in_design, "occasion": "task", "product": "concept"})
    answers = surveys.by_respondent(ROWS.filter(choice=1).select(*surveys.TASK, best="product"))
    answers = answers.with_columns(pl.col("person").alias(version_in_answers))
    return {"layout": "design", "design": design, "choices": answers, "answers": "T{task}_best"}


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (("Version (0 = Fixed Task)", "sys_CBCVersion"), {"version": "sys_CBCVersion"}),
        (("Version", "vers_CBC"), {}),
        (("block", "booklet"), {"version": {"design": "block", "choices": "booklet"}}),
        (("block", "version"), {"version": {"design": "Block"}}),
    ],
)
def test_the_version_may_have_two_names(names, columns):
    assert evaluated(exported(*names) | {"columns": columns}).log_likelihood == pytest.approx(plain_choices(ROWS))


def test_a_version_that_cannot_be_found_is_asked_for():
    assert mentions(refusal(evaluated, exported("block", "version")), "survey.design", "{version: {design: ...")
    wrong = {"columns": {"version": {"design": "blok"}}}
    assert "Did you mean 'block'" in refusal(evaluated, exported("block", "version") | wrong)
    assert "no `shelf` file" in refusal(evaluated, exported("v", "v") | {"columns": {"version": {"shelf": "v"}}})


def test_any_role_may_be_named_file_by_file():
    people = pl.DataFrame({"panelist": range(1, 13), "w": 2.0})
    columns = {"person": {"people": "panelist"}, "weight": "w"}
    fit = evaluated({"layout": "long", "choices": LONG, "people": people, "columns": columns})
    assert fit.log_likelihood == pytest.approx(2 * plain_choices(ROWS))
