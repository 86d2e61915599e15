"""The report of a run, and that of a comparison."""

import itertools
import json
import math
import re
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest
from matplotlib.text import Text

import cpc
from cpc.estimation.results.fit import current_spec
from cpc.examples.example import write_example
from cpc.examples.experience import experience_truth, simulate_ice_cream
from cpc.progress import SILENT
from cpc.report.html import pages
from cpc.report.html.blocks import Block, as_latex, as_markdown
from cpc.report.html.charts import decisions, tastes
from cpc.report.html.charts.canvas import styled
from cpc.report.html.findings import findings
from cpc.report.html.inputs import ReportInputs, gather
from tests.support import toy
from tests.support.messages import mentions
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow

HOSTILE = "<script>alert(1)</script> $x_1$ & {{ 7 }} _%"
NEW = "scenarios.new.add=[{product: New, like: C1, large: 1}]"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def labels_are_whole_and_apart(fit, folder):
    with styled():
        found = gather(fit, fit.spec, folder, None, SILENT)
        for chart in (chart for draw in pages._CHARTS for chart in draw(found)):
            drawn, original = {}, Text.draw
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Text, "draw", lambda text, r, d=drawn, o=original: (d.update({text: 0}), o(text, r)))
                chart.figure.draw_without_rendering()
                drawn.clear()
                chart.figure.draw_without_rendering()
            boxes = [(t.get_text(), t.get_window_extent()) for t in drawn if t.get_visible() and t.get_text().strip()]
            frame = chart.figure.bbox.padded(1)
            assert boxes
            for text, box in boxes:
                assert frame.contains(*box.min) and frame.contains(*box.max), (chart.name, text)
            for (first, a), (second, b) in itertools.combinations(boxes, 2):
                assert not a.padded(-1).overlaps(b.padded(-1)), (chart.name, first, second)
    return True


@pytest.fixture
def only_charts_of_results(monkeypatch):
    """The charts of the fit take most of a report's time, and do not depend on which commands were run."""
    monkeypatch.setattr(pages, "_CHARTS", [draw for draw in pages._CHARTS if draw.__module__ == decisions.__name__])


def test_the_page_opens_with_the_answer_and_needs_nothing_else(project, cli):
    project.spec()
    cli("estimate", "--set", NEW)
    prices = cli("optimize-price", "--by", "store", "--json")
    cli("predict", "--scenario", "new")
    cli("elasticities")
    result, page = cli("report", "--json"), Page("runs/config/report.html")
    assert mentions(
        result["findings"][0], "set by store", f"{prices['profit']:.2f}", f"{prices['profit_interval'][1]:.2f}"
    )
    assert mentions(result["findings"][-1], "better than a naive share model", "people that it never saw")
    assert page.text.index(result["findings"][0]["headline"]) < page.text.index("Charts") < page.text.index("Estimates")
    assert mentions(page.text, "Nobody has chosen under this scenario")
    assert mentions(page.text, "cpc optimize-price config.yaml --by store", "choices: survey.csv")
    expected = "profit_curve prices_by_store volume_sources part_worths coefficients importance survey_against_market"
    assert result["charts"] == [*expected.split(), "weekly_shares", "calibration", "elasticities", "model_graph"]
    assert {path.stem for path in Path("runs/config/charts").glob("*.png")} == set(result["charts"])
    assert page.tags.isdisjoint({"script", "link", "img", "iframe"})
    assert all(value.startswith("#") for name, value in page.attributes if name.endswith(("href", "src")))
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert labels_are_whole_and_apart(cpc.load_fit("runs/config"), Path("runs/config"))


def test_part_worths_and_coefficients_are_drawn_in_one_utility(untouched, tmp_path):
    values = toy.MEANS | toy.LINK | {"price": 0.5, "sd(price)": 0.4}
    fit = untouched.at_truth("random={price: negative_lognormal}", "covariates=null", values=values)
    drawn = {}
    for chart in tastes.part_worths(ReportInputs(fit, fit.spec)):
        axes = chart.figure.axes[0]
        drawn |= zip((label.get_text() for label in axes.get_yticklabels()), axes.lines[0].get_xdata(), strict=True)
        assert mentions(chart.caption, "the utility of 'shop'")
    expected = {"brand: A": 0, "brand: B": 0.5, "brand: C": -0.4, "inside": 2 - 0.6, "large": 0.6, "loyal": 0.8}
    assert {name: value / 1.4 for name, value in drawn.items()} == pytest.approx(expected | {"price": -math.exp(0.58)})


def test_a_stored_fit_that_ranks_only_levels_is_ranked_afresh(tmp_path):
    fit = cpc.load_fit(ROOT / "tests" / "stored" / "format_1" / "runs" / "segments")
    assert {row.attribute for row in fit.summary.importance} == {"brand"}
    found = gather(fit, current_spec(fit), tmp_path, None, SILENT).importance
    assert {row.attribute for row in found} == {"brand", "large", "price"}


def test_results_of_an_earlier_fit_are_left_out(project, cli, only_charts_of_results):
    project.spec()
    cli("estimate", "--set", "random=null", "--set", "pricing=null")
    cli("elasticities")
    assert "elasticities" in cli("report", "--json")["charts"]
    cli("estimate", "--set", "random=null", "--set", "covariates=null")
    result = cli("report", "--json")
    assert mentions(result["warnings"], "`cpc elasticities` is of an earlier fit")
    text = Page("runs/config/report.html").text
    assert text.index("Charge") < text.index("cpc elasticities is of an earlier fit") < text.index("Charts")
    assert result["findings"][0]["headline"].startswith("Charge")
    assert not Path("runs/config/charts/elasticities.svg").exists()


def test_a_price_from_before_the_data_changed_is_found_afresh(project, cli, only_charts_of_results):
    project.spec()
    cli("estimate", "--set", "random=null")
    cli("optimize-price")
    project.write(purchases=project.tables["purchases"].filter(pl.col("week") < 11))
    result = cli("report", "--json")
    assert mentions(result["warnings"], "`cpc optimize-price` is of earlier data")
    assert mentions(result["findings"][0], f"{cli('optimize-price', '--json')['profit']:.2f}")


@pytest.mark.parametrize(
    ("overrides", "command", "expected"),
    [
        (["pricing.cost=9"], "optimize-price", "No price makes a profit."),
        (["pricing.products=large = 1 AND brand = 'A'"], "optimize-price", "products with large = 1 AND brand = 'A'"),
        (
            ["pricing.products=brand = 'A'", "line.assortment={products: brand = 'A', limit: 1}"],
            "optimize-line",
            "range, drop",
        ),
        (
            ["scenarios.x={drop: brand = 'B', set: [{where: brand = 'A', price: 1}]}"],
            "predict --scenario x",
            "also drops B1",
        ),
    ],
)
def test_findings_in_less_usual_runs(project, cli, only_charts_of_results, overrides, command, expected):
    project.spec()
    cli("estimate", *(word for override in ("random=null", *overrides) for word in ("--set", override)))
    cli(*command.split())
    assert mentions(cli("report", "--json")["findings"], expected)


def test_findings_say_what_a_profit_covers_and_what_the_category_loses(project, tmp_path):
    promoted = "promotions={products: product = 'C1', cost: 0.1, cut: 0.3}"
    fit = project.at_truth("random=null", promoted, values=toy.MEANS | toy.SLOPE | toy.LINK | {"inside": 8.0})
    plan = cpc.plan_promotions(fit)
    plan.save(tmp_path)
    found, later = gather(fit, fit.spec, tmp_path, None, SILENT), project.tables["purchases"].filter(pl.col("week") > 8)
    covers = f"{later.n_unique(['household', 'trip'])} occasions of {later['household'].n_unique()} people in 4 weeks"
    pricing, _, promotion = findings(found)[:3]
    assert mentions(pricing, covers, "about C1")
    cut = plan.combinations.row(-1, named=True)
    assert mentions(promotion, covers, "but the category loses", f"rises by {cut['line_gain']:.2f}")
    assert mentions(promotion, f"category's falls by {-cut['category_gain']:.2f}")

    # A result that was stored before these fields and keys existed.
    path = tmp_path / ".records" / "plan-promotions.json"
    record = json.loads(path.read_text())
    del record["result"]["scope"], record["result"]["objective"]
    del record["made_from"]["questions"]["promotions"]["objective"]
    rows = plan.combinations.select(pl.exclude("^(line|category)_.*$")).to_dicts()
    path.write_text(json.dumps(record | {"result": record["result"] | {"combinations": rows}}))
    found = gather(fit, fit.spec, tmp_path, None, SILENT)
    assert mentions(findings(found)[2], f"rises by {cut['gain']:.2f}", "not counted", "Run the command again")
    assert "questions have changed" not in str(found.warnings)
    changed = fit.spec.model_copy(update={"promotions": fit.spec.promotions.model_copy(update={"objective": "line"})})
    assert mentions(gather(fit, changed, tmp_path, None, SILENT).warnings, "questions have changed")


def test_without_the_data_it_reports_what_the_run_holds(project, cli):
    project.spec()
    cli("estimate", "--set", "random=null")
    cli("optimize-price")
    Path("purchases.csv").unlink()
    result = cli("report", "--json")
    assert mentions(result["findings"], "Charge", "not been tested")
    assert mentions(result["warnings"], "could not be checked", "purchases.csv")


def test_a_fit_that_did_not_converge_says_so_first(project, cli):
    project.spec()
    cli("estimate", "--set", "random=null", "--set", "estimation.max_iterations=1", code=3)
    assert cli("report", "--json", code=3)["findings"][0]["headline"] == "Do not act on this report."


def test_the_coefficients_apart_point_to_the_missing_shifter(tmp_path):
    crowd = toy.Project(tmp_path, toy.tables(people=600, spread=0.0)).write()
    fit = cpc.estimate(crowd.spec(*toy.FIXED_TASTES, "shifters=null", "fixed={scale(shop): 1.4}", "pricing=null"))
    apart = gather(fit, fit.spec, tmp_path, None, SILENT).apart
    gaps = apart.select("name", z=(pl.col("market") - pl.col("scale") * pl.col("survey")) / pl.col("gap_error"))
    assert gaps.filter(pl.col("z").abs() > 3)["name"].to_list() == ["inside"]


def test_names_stay_text(project, cli):
    def renamed(name):
        return project.tables[name].with_columns(
            pl.col("^(brand|prior|product)$").replace({"B": HOSTILE, "B1": HOSTILE})
        )

    project.write(**{name: renamed(name) for name in project.tables if name != "stores"}).spec()
    cli("estimate", "--set", "random=null")
    cli("estimate", "--set", "random=null", "--set", "covariates=null", "--run", "runs/_plain")
    cli("report", "--run", "runs/config")
    cli("compare", "config", "_plain", "--out", "both")
    for path in ("runs/config/report.html", "both/comparison.html"):
        assert "script" not in Page(path).tags
        assert mentions(Page(path).text, f"brand[{HOSTILE}]")
    assert pl.read_csv("both/tests.csv")["restricted"].to_list() == ["_plain"]
    assert mentions(Path("both/comparison.md").read_text(), r"\<script\>", "## Tests of nested models")
    assert mentions(Path("both/comparison.tex").read_text(), r"\$x\_1\$ \& \{\{ 7 \}\} \_\%")


def test_tables_for_a_paper():
    table = Block(headers=("", "a|b"), rows=(("x_1", "1.5"),), numeric=(False, True))
    assert as_markdown([Block(heading="Fit"), table]) == "## Fit\n\n|  | a\\|b |\n| :-- | --: |\n| x\\_1 | 1.5 |\n"
    assert re.sub(r"\s+", " ", as_latex([table])).startswith(
        r"\begin{tabular}{lr} \toprule & a\textbar{}b \\ \midrule x\_1 & 1.5"
    )


@pytest.mark.parametrize(
    ("example", "commands", "charts"),
    [
        ("promotion", [["plan-promotions"]], ["segment_profiles", "mechanisms"]),
        ("incidence", [["simulate", "--scenario=promotion", "--replications=20"]], ["aftermath", "weekly_purchases"]),
    ],
)
def test_each_model_gets_its_own_charts(cli, example, commands, charts):
    write_example(Path(), example, size=0.2)
    cli("estimate", "--set", "estimation.starts=2")
    for command in commands:
        cli(*command)
    assert set(charts) < set(cli("report", "--json")["charts"])
    assert labels_are_whole_and_apart(cpc.load_fit("runs/config"), Path("runs/config"))


def test_four_hundred_products_fit_on_a_small_page(tmp_path):
    write_example(tmp_path, "experience", size=0.02)
    toy.Project(tmp_path / "data", simulate_ice_cream(size=0.1, skus=400)).write()
    fit = cpc.estimate(cpc.load_spec(tmp_path / "config.yaml"), at=experience_truth())
    cpc.predict(fit, scenario="lavender").save(tmp_path)
    assert mentions(cpc.write_report(fit, tmp_path).findings, "It gave the new Alderby matcha pint a share of")
    assert (tmp_path / "report.html").stat().st_size < 2e6
    assert labels_are_whole_and_apart(fit, tmp_path)
