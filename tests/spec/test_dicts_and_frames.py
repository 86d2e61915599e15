"""The library as a notebook uses it: a dict for the spec, and frames for the files."""

import copy
import gc
import json
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
import yaml

import cpc
from tests.support import shop
from tests.support.messages import refusal
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "stored" / "format_1"
PRICING = {"products": "product = 'Own'", "cost": 0.5}
ROWS = shop.rows()


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def spec_of(choices, dataset=None, **keys):
    market = {"layout": "long", "choices": choices, "outside": True} | (dataset or {})
    return {"datasets": {"market": market}, "utility": ["product", "price"]} | keys


def given(choices, dataset=None, **keys):
    return cpc.estimate(spec_of(choices, dataset, **keys), at=shop.LOGIT)


def held(choices):
    return pl.read_parquet(cpc.load_spec(spec_of(choices)).frames[0].parquet)


def with_frames(document, folder):
    for dataset in document["datasets"].values():
        dataset |= {key: pl.read_csv(folder / file) for key, file in dataset.items() if str(file).endswith(".csv")}
    return document


@pytest.mark.parametrize("form", [lambda rows: rows, pl.DataFrame.lazy], ids=["eager", "lazy"])
def test_a_frame_gives_the_fit_of_its_file(form, tmp_path):
    fit, filed = cpc.estimate(spec_of(form(ROWS))), cpc.estimate(shop.Shop(tmp_path, ROWS).spec())
    assert isinstance(fit, cpc.Fit)
    assert isinstance(fit.spec, cpc.Spec)
    assert fit.converged
    assert fit.parameters.equals(filed.parameters)


def test_every_table_of_a_survey_and_a_scanner_panel_may_be_a_frame():
    document = with_frames(yaml.safe_load((STORED / "config.yaml").read_text()), STORED)
    fit, filed = (cpc.estimate(cpc.load_spec(spec, ["random=null"])) for spec in (document, STORED / "config.yaml"))
    assert len(fit.spec.frames) == 7
    assert fit.estimates == filed.estimates
    assert cpc.validate(fit).cells.equals(cpc.validate(filed).cells)
    assert cpc.optimize_price(fit).prices.equals(cpc.optimize_price(filed).prices)


def test_a_wide_frame_takes_numbers_as_the_codes_of_its_products():
    codes = dict(enumerate(shop.PRICES, 1))
    rows = shop.rows(outside=False)
    chosen = rows.filter(choice=1)["product"].replace_strict({name: code for code, name in codes.items()})
    wide = rows.pivot("product", index=["person", "occasion"], values="price").with_columns(choice=chosen)
    dataset = {"layout": "wide", "products": codes, "varying": {"price": "{product}"}, "outside": False}
    fit, long = cpc.estimate(spec_of(wide, dataset)), cpc.estimate(spec_of(rows, {"outside": False}))
    assert fit.log_likelihood == pytest.approx(long.log_likelihood)


def test_paths_are_relative_to_the_working_directory_of_the_moment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.write_csv("rows.csv")
    fits = [given("rows.csv"), given(Path("rows.csv"))]
    assert "relative to the working directory" in refusal(given, "other.csv")
    monkeypatch.chdir(tmp_path.parent)
    assert all(cpc.predict(fit).shares.equals(cpc.predict(given(ROWS)).shares) for fit in fits)


def test_python_values_mean_what_they_would_in_yaml():
    periods = {
        "estimation": (date(2024, 1, 1), datetime(2024, 2, 1)),
        "later": np.array(["2024-03", "2024-04"], "M8[ns]"),
    }
    keys = {"segments": range(1, 3), "estimation": {"seed": np.int64(3)}, "random": {"product", "price"}}
    spec = cpc.load_spec(spec_of(ROWS, {"periods": periods}, utility=pl.Series(["product", "price"]), **keys))
    assert spec.datasets["market"].periods == {
        "estimation": ("2024-01-01", "2024-02-01"),
        "later": ("2024-03-01", "2024-04-01"),
    }
    assert (spec.segments.count, spec.estimation.seed, spec.random) == ((1, 2), 3, ("price", "product"))
    assert spec.utility == ("product", "price")


def test_the_dict_is_left_alone_and_later_changes_reach_no_fit():
    prices = ROWS["price"].to_numpy().copy()
    rows = ROWS.with_columns(price=pl.Series(prices))
    document = spec_of(rows, pricing=dict(PRICING))
    fit = cpc.estimate(cpc.load_spec(document, ["pricing.cost=0.7", "datasets.market.where=time > 1"]), at=shop.LOGIT)
    assert document["pricing"] == PRICING
    assert document["datasets"]["market"].keys() == {"layout", "choices", "outside"}
    assert rows.equals(ROWS)
    before = cpc.optimize_price(fit).to_dict()
    prices *= 2
    rows.drop_in_place("choice")
    document["utility"].clear()
    assert cpc.optimize_price(fit).to_dict() == before


def test_questions_take_a_dict_and_other_data_make_the_fit_stale():
    fit = given(ROWS)
    wanted = cpc.optimize_price(given(ROWS, pricing=PRICING)).profit
    assert "The spec has no `pricing`" in refusal(cpc.optimize_price, fit)
    assert cpc.optimize_price(fit, spec_of(ROWS, pricing=PRICING)).profit == wanted
    assert cpc.optimize_price(fit, json.loads(json.dumps(fit.spec.resolved())) | {"pricing": PRICING}).profit == wanted
    assert cpc.optimize_price(fit, cpc.load_spec(fit.spec, [f"pricing={json.dumps(PRICING)}"])).profit == wanted
    for ask in (cpc.predict, cpc.validate, cpc.elasticities, cpc.simulate):
        assert "stale" in refusal(ask, fit, spec_of(ROWS.with_columns(pl.col("price") + 0.01)))
    assert "`datasets` is missing" in refusal(cpc.predict, fit, {})


def test_fits_of_frames_are_compared_simulated_and_reported(tmp_path):
    small, full = (cpc.estimate(spec_of(ROWS, utility=terms)) for terms in (["product"], ["product", "price"]))
    comparison = cpc.compare({"small": small, "full": full})
    assert comparison.tests["df"].to_list() == [1]
    assert set(comparison.cells["run"]) == {"small", "full"}
    cpc.simulate(full, replications=1).save(tmp_path)
    assert cpc.estimate(next(tmp_path.rglob("config.yaml"))).converged
    report = cpc.write_report(full, tmp_path, spec_of(ROWS, pricing=PRICING))
    assert "profit" in json.dumps(report.findings)
    page = (tmp_path / "report.html").read_text()
    assert "To repeat this run" in page
    assert "cpc estimate" not in page


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        (
            ROWS.with_columns(ROWS["price"].clone().scatter(4, float("nan"))),
            "the frame market.choices, row 4 (counting from 0): 'price' is empty",
        ),
        (ROWS.with_columns(ROWS["person"].clone().scatter(0, None)), "row 0 (counting from 0): 'person' is empty"),
        (ROWS.drop("product"), "the frame market.choices: there is no column 'product'"),
        (ROWS.clear(), "The spec: datasets.market.choices: the frame has no rows"),
        (ROWS.lazy().select("cost"), "datasets.market.choices: the frame cannot be read"),
        (ROWS.to_numpy(), "datasets.market.choices: expected a file name or a frame"),
    ],
    ids=["gap", "first row", "column", "empty", "lazy", "array"],
)
def test_errors_name_the_key_and_the_row(choices, words):
    assert words in refusal(given, choices)


def test_what_is_no_spec_is_refused():
    assert "A frame goes inside the dict" in refusal(cpc.estimate, ROWS)
    assert refusal(cpc.estimate, spec_of(ROWS, utilty=[])) == "The spec: utilty: unknown key. Did you mean 'utility'?"
    endless = spec_of("rows.csv")
    endless["variables"] = endless
    assert "holds itself" in refusal(cpc.load_spec, endless)


def test_a_saved_run_holds_its_frames_and_can_be_moved(tmp_path, cli):
    rows = shop.rows(seed=11)
    fit = given(rows, pricing=PRICING)
    wanted = cpc.optimize_price(fit).profit
    fit.save(tmp_path / "run")
    del fit
    gc.collect()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert cli("optimize-price", "--run", moved, "--json")["profit"] == wanted
    cli("estimate", "--run", moved)
    cpc.load_fit(moved).save(tmp_path / "copy")
    shutil.rmtree(moved)
    gc.collect()
    (stored,) = (tmp_path / "copy" / "frames").iterdir()
    assert pl.read_parquet(stored).equals(rows)
    assert cpc.validate(cpc.load_fit(tmp_path / "copy")).cells.height == 1


@pytest.mark.parametrize("spoil", [Path.unlink, ROWS.write_parquet], ids=["removed", "replaced"])
def test_without_its_frames_a_run_opens_but_asks_for_them(spoil, tmp_path):
    rows = shop.rows(seed=12)
    given(rows).save(tmp_path)
    gc.collect()
    spoil(stored := next((tmp_path / "frames").iterdir()))
    fit = cpc.load_fit(tmp_path)
    assert fit.estimates == shop.LOGIT
    assert f"frames/{stored.name}, is missing or was changed" in refusal(cpc.predict, fit)
    assert cpc.predict(fit, spec_of(rows)).shares.height == 4


def test_a_new_fit_removes_only_the_frames_that_it_replaces(tmp_path):
    given(ROWS).save(tmp_path)
    earlier = cpc.load_fit(tmp_path)
    (stored,) = (tmp_path / "frames").iterdir()
    ROWS.write_parquet(own := tmp_path / "frames" / "own.parquet")
    given(stored).save(tmp_path)
    assert stored.exists()
    written = given(shop.rows(seed=1)).save(tmp_path)
    assert set(own.parent.iterdir()) == {own, *(path for path in written if path.suffix == ".parquet")}
    assert not stored.exists()
    assert cpc.predict(earlier).shares.equals(cpc.predict(given(ROWS)).shares)


def test_a_spec_keeps_its_frames_when_pickled():
    spec = cpc.load_spec(spec_of(shop.rows(seed=13)))
    assert copy.deepcopy(spec) == spec
    assert cpc.load_spec(spec.model_dump(by_alias=True)).frames == spec.frames
    pickled = pickle.dumps(spec)
    del spec
    gc.collect()
    spec = pickle.loads(pickled)
    assert cpc.load_spec(spec.resolved()).frames[0].parquet


def test_pandas_gives_the_fit_of_the_same_rows(pd):
    types = {"product": "category", "choice": "boolean", "occasion": "Int16", "price": "float32"}
    table = pd.DataFrame(ROWS.to_dict(as_series=False)).astype(types).set_index(["person", "occasion"])
    table["time"] = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(7 * table["time"], unit="D")
    table[2024] = np.nan
    before = table.copy()
    fit = given(table, {"periods": {"estimation": [pd.Timestamp("2024-01-08"), pd.Timestamp("2024-01-29")]}})
    assert fit.log_likelihood == given(ROWS, {"periods": {"estimation": [1, 4]}}).log_likelihood
    pd.testing.assert_frame_equal(table, before)


def test_pandas_types_keep_their_values_and_gaps(pd):
    day, moment = date(2024, 1, 31), datetime(2024, 1, 31, 23)
    columns = {
        "long id": (pd.array([2**60 + 1, None], "Int64"), 2**60 + 1),
        "huge id": (pd.array([10**30, None], object), str(10**30)),
        "float": ([1.5, np.nan], 1.5),
        "extended": (np.array([1.5, np.nan], np.longdouble), 1.5),
        "nullable": (pd.array([1.5, None], "Float64"), 1.5),
        "flag": ([True, None], True),
        "text": (pd.array(["a", None], "string"), "a"),
        "level": (pd.Categorical(["a", None], ["b", "a"]), "a"),
        "size": (pd.Categorical([6, None]), 6),
        "band": (pd.cut([1, np.nan], [0, 2]), "(0, 2]"),
        "day": ([day, None], day),
        "seconds": (np.array([moment, None], "M8[s]"), moment),
        "zoned": (pd.to_datetime([moment, None]).tz_localize("America/Lima"), moment),
        "wait": (pd.to_timedelta([1, None], unit="D"), timedelta(1)),
        "money": ([Decimal("1.10"), None], "1.10"),
        "sparse": (pd.arrays.SparseArray([2.0, np.nan]), 2.0),
        "nothing": ([None, None], None),
        7: ([1, None], 1),
    }
    found = held(pd.DataFrame({name: values for name, (values, _) in columns.items()}))
    assert found.to_dict(as_series=False) == {str(name): [first, None] for name, (_, first) in columns.items()}
    assert held(pd.DataFrame({"mixed": [1, "a"]}))["mixed"].to_list() == ["1", "a"]


def test_only_a_named_index_is_a_column_and_names_must_be_distinct(pd):
    table = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, index=[9, 9])
    assert held(table).columns == held(table.set_index("a")).columns == ["a", "b"]
    assert held(table.set_index("a", drop=False)).columns == ["a", "b"]
    assert "the column '1' twice" in refusal(held, table.set_axis([1, "1"], axis=1))
    assert "the frame cannot be read" in refusal(held, table.assign(a=pd.Series("\ud800", table.index, object)))
    assert "several levels" in refusal(held, table.groupby("a").agg(["min", "max"]))


def test_polars_objects_are_read_as_their_values():
    assert held(pl.DataFrame({"a": pl.Series([1, None, 2.5], dtype=pl.Object)}))["a"].to_list() == [1, None, 2.5]


def test_polars_frames_need_neither_pandas_nor_pyarrow():
    code = "import sys; sys.modules.update(pandas=None, pyarrow=None); import cpc, polars; "
    code += "cpc.load_spec({'datasets': {'a': {'layout': 'long', 'choices': polars.select(a=1)}}, 'utility': 'a'})"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_a_fit_shows_itself_as_an_escaped_table():
    rows = ROWS.with_columns(pl.col("product").replace("Own", "<b>M&S</b>"))
    fit = cpc.estimate(spec_of(rows, fixed={"price": -2}))
    page = ElementTree.fromstring(fit._repr_html_())
    table = {row[0].text: [cell.text for cell in row[1:]] for row in page.findall(".//tbody/tr")}
    assert list(table) == list(fit.estimates)
    own = fit.parameters.row(by_predicate=pl.col("name") == "product[<b>M&S</b>]", named=True)
    assert [*map(float, table[own["name"]][:2])] == pytest.approx([own["estimate"], own["std_error"]], rel=1e-3)
    assert table["price"][-1] == "fixed"
    assert f"Converged. The log-likelihood is {fit.log_likelihood:.3f}" in "".join(page.itertext())
    failed = replace(fit, summary=fit.summary.model_copy(update={"converged": False, "warnings": ["<i> & so on"]}))
    text = "".join(ElementTree.fromstring(failed._repr_html_()).itertext())
    assert "Did not converge" in text
    assert "Warning: <i> & so on" in text


def test_the_manuals_example_of_a_dict_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    pl.read_csv(ROOT / "data" / "sample" / "conjoint.csv", n_rows=2_400).write_csv("data/conjoint.csv")
    example = (ROOT / "docs" / "reference" / "python.md").read_text().split("```python\n")[2].partition("```")[0]
    exec(example, names := {})
    assert names["fit"].estimates["price"] < 0
    assert names["forecast"].lift


def test_a_result_of_other_frames_is_known_to_be_of_other_data():
    periods = {"periods": {"estimation": [1, 4], "later": [5, 6]}}
    fit = given(ROWS, periods, pricing=PRICING)
    dearer = ROWS.with_columns(pl.col("price") + 0.1 * (pl.col("time") > 4))
    own, same, other = (
        cpc.optimize_price(fit, spec).made_from["data"]
        for spec in (None, spec_of(ROWS, periods, pricing=PRICING), spec_of(dearer, periods, pricing=PRICING))
    )
    assert own == same != other
