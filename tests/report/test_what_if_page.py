"""The conjoint example's page, used in a browser."""

import json
import re
from types import SimpleNamespace

import polars as pl
import pytest
import yaml

import cpc
from cpc.examples.conjoint import conjoint_truth
from cpc.examples.example import write_example
from tests.support.browser import LAPTOP, PHONE, TABLET, by_product, predicted

pytestmark = pytest.mark.slow

_TOO_WIDE = """() => [...document.querySelectorAll('html, .card, .totals dd, .shelf :is(th, td), #kept-frame')]
    .filter(node => node.scrollWidth > node.clientWidth + 1).map(node => node.innerText.slice(0, 40))"""


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conjoint")
    write_example(folder, "conjoint", size=0.1)
    fit = cpc.estimate(folder / "config.yaml", at=conjoint_truth())
    page = cpc.write_what_if(fit, folder).written[0]
    return SimpleNamespace(folder=folder, spec=folder / "config.yaml", fit=fit, page=page)


def near(values):
    return pytest.approx(values, rel=1e-5, abs=1e-7)


def test_it_opens_on_the_known_shares_and_their_money(example, read):
    reader, today = read(example.page), pl.read_csv(example.folder / "data" / "today.csv")
    today = today.with_columns(profit=120_000 * pl.col("known_share") * (pl.col("price") - pl.col("unit_cost")))
    assert reader.figures() == near(by_product(today, "known_share") | {"none": 1 - today["known_share"].sum()})
    assert reader.figures("profit") | {"none": 0} == near(by_product(today, "profit") | {"none": 0})
    assert reader.total("profit") == near(today.filter(brand="Arden")["profit"].sum())
    assert reader.page.inner_text("#total-share .now") == f"{today.filter(brand='Arden')['known_share'].sum():.1%}"


def test_a_dragged_slider_gives_the_forecast_of_its_price(example, read):
    reader = read(example.page)
    slider = reader.page.get_by_role("slider", name="Price of Arden Quiet")
    slider.hover()
    reader.page.mouse.down()
    reader.page.mouse.move(slider.bounding_box()["x"] + 30, slider.bounding_box()["y"], steps=3)
    reader.page.mouse.up()
    price = int(slider.input_value())
    assert price < 100
    cut = cpc.load_spec(example.spec, [f"scenarios.cut.set=[{{where: product = 'Arden Quiet', price: {price}}}]"])
    shares = cpc.predict(example.fit, cut, scenario="cut").shares
    assert reader.figures() == near(by_product(shares))
    assert reader.figures("units") == near(by_product(shares, "predicted_units"))
    assert reader.figures("revenue")["Arden Quiet"] == near(
        price * by_product(shares, "predicted_units")["Arden Quiet"]
    )


def test_every_kind_of_edit_is_saved_and_agrees_with_predict_in_each_segment(example, read):
    reader = read(example.page)
    reader.price("Brio Run", 84.5)
    reader.edit("Arden Go", **{"Water": "waterproof", "Battery hours": "11", "Can find it, %": 57, "Unit cost": 36})
    reader.add("Calder Lite", "Calder Mini", **{"Noise cancelling": "off"})
    reader.add("Arden Quiet", "Arden Max", **{"Takes after": "No product", "Brand": "Dunmore"})
    reader.remove("Calder Lite")
    saved = reader.saved()
    assert yaml.safe_load(saved)["scenarios"]["Scenario 1"]["set"][0] == {
        "where": "product = 'Arden Go'",
        **{"water": "'waterproof'", "battery_hours": 11, "distribution": 0.57, "unit_cost": 36},
    }
    forecast = predicted(example.fit, example.spec, saved, by="segment")
    assert reader.figures() == near(by_product(forecast.shares))
    assert reader.figures("profit")["Arden Go"] == near(reader.figures("units")["Arden Go"] * (69 - 36))
    gains = forecast.shares.with_columns(gain=pl.col("predicted_units") - pl.col("baseline_units"))
    bars = dict(re.findall(r"(.+)\n+([+\u2212][\d,]+)", reader.page.inner_text("#sources-bars")))
    assert bars["Calder Mini"] == f"{by_product(gains, 'gain')['Calder Mini']:+,.0f}"
    assert abs(sum(int(text.replace("\N{MINUS SIGN}", "-").replace(",", "")) for text in bars.values())) < len(bars)
    for segment in (1, 2, 3):
        reader.page.select_option("#segment", index=segment)
        own = forecast.splits.filter(group=str(segment))
        assert reader.figures() == near(by_product(own))
        assert sum(reader.figures("units").values()) == near(120_000 * own["group_share"][0])


def test_the_profit_curve_peaks_at_the_best_price(example, read):
    reader = read(example.page)
    reader.edit("Arden Quiet")
    alone = cpc.load_spec(example.spec, ["pricing.products.go=null"])
    best = cpc.optimize_price(example.fit, alone)
    assert "Your products" in reader.caption()
    price, profit = re.search(r"at (\d+), with ([\d,]+),", reader.caption()).groups()
    reader.price("Arden Quiet", price)
    assert f"{reader.total('profit'):,.0f}" == profit
    reader.edit("Arden Go")
    reader.page.get_by_label("Count it as yours").uncheck()
    reader.edit("Arden Quiet")
    assert f"Its profit is highest at {best.prices['price'][0]:.0f}, with {best.profit:,.0f}," in reader.caption()


def test_scenarios_are_kept_opened_and_reset(example, read):
    reader = read(example.page)
    baseline, profits = reader.figures(), [reader.total("profit")]
    for name, price in (("Low", 59), ("High", 79)):
        reader.price("Arden Go", price)
        reader.page.fill("#scenario-name", name)
        reader.press("Keep")
        profits.append(reader.total("profit"))
    cells = reader.page.locator("#kept tr", has_text="profit").locator("td")
    assert [float(cell.get_attribute("data-value")) for cell in cells.all()] == profits
    reader.add("Arden Go", "Extra")
    reader.remove("Brio Run")
    reader.press("Reset")
    assert reader.figures() == baseline
    assert yaml.safe_load(reader.saved("Save Low"))["scenarios"]["Low"]["set"][0]["price"] == 59
    reader.press("Open Low")
    assert reader.total("profit") == profits[1]
    reader.press("Forget Low")
    assert reader.page.locator("#kept thead b").all_inner_texts() == ["Baseline", "High"]


def test_a_price_outside_the_evidence_is_marked_and_a_bad_entry_changes_nothing(example, read):
    reader = read(example.page)
    flag = reader.row("Arden Go").locator(".flag")
    for price, text in ((48, "Outside the evidence, 49 to 179"), (49, ""), (400, "Outside the evidence, 49 to 179")):
        reader.price("Arden Go", price)
        assert flag.inner_text() == text
    before = reader.figures()
    for entry in ("", "-5"):
        reader.price("Arden Go", entry)
        assert reader.figures() == before
    reader.edit("Arden Go", **{"Can find it, %": 140})
    assert reader.figures() == before
    assert reader.row("Arden Go").locator(".price [type=number]").input_value() == "400"
    reader.press("Add a product")
    reader.control("Name").fill("Brio Run")
    assert "New product" in reader.figures()


def test_it_works_by_keyboard_alone(example, read):
    reader = read(example.page)
    keyboard = reader.page.keyboard

    def tab_to(name, key="Tab"):
        for _ in range(40):
            keyboard.press(key)
            if f'"{name}' in reader.page.locator(":focus").aria_snapshot().partition("\n")[0]:
                return
        pytest.fail(f"Tab does not reach {name}")

    tab_to("Arden Go")
    keyboard.press("Enter")
    tab_to("Price of Arden Go")
    for _ in range(3):
        keyboard.press("ArrowLeft")
    tab_to("Brand")
    keyboard.press("ArrowDown")
    tab_to("Arden Quiet")
    keyboard.press("Space")
    tab_to("Remove from the market")
    keyboard.press("Enter")
    assert "Put it back" in reader.page.inner_text(":focus")
    tab_to("Save as YAML", "Shift+Tab")
    with reader.page.expect_download() as download:
        keyboard.press("Enter")
    assert yaml.safe_load(download.value.path().read_text())["scenarios"]["Scenario 1"] == {
        "market": "today",
        "drop": "product IN ('Arden Quiet')",
        "set": [{"where": "product = 'Arden Go'", "brand": "'Brio'", "price": 66}],
    }


@pytest.mark.parametrize("device", [PHONE, TABLET, LAPTOP], ids=["phone", "tablet", "laptop"])
def test_nothing_overflows_and_the_totals_stay_in_view(example, read, device):
    reader = read(example.page, device)
    reader.price("Arden Quiet", 200)
    reader.add("Arden Go", "A product with a name that is far too long for its column")
    reader.press("Keep")
    slider, before = reader.page.get_by_role("slider", name="Price of Dunmore One"), reader.figures()
    slider.tap() if device is PHONE else slider.click()
    assert reader.figures()["Dunmore One"] < before["Dunmore One"]
    assert 0 <= reader.page.locator("#total-profit").bounding_box()["y"] < slider.bounding_box()["y"]
    assert reader.page.evaluate(_TOO_WIDE) == []


def test_names_stay_text(example, read, tmp_path):
    names = [
        "</script><script>document.title = 1</script>",
        "<img src=x> <!--",
        'O\'Brien "Go": #1 {{ x }}',
        "é\u2028😀",
    ]
    rows = pl.read_csv(example.folder / "data" / "today.csv").head(4).with_columns(product=pl.Series(names)).to_dicts()
    document = yaml.safe_load(example.spec.read_text())
    document["datasets"]["survey"]["choices"] = str(example.folder / "data" / "answers.csv")
    document |= {"markets": {"</title>&": document["markets"]["today"] | {"products": rows}}}
    del document["pricing"], document["scenarios"]
    (spec := tmp_path / "config.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    reader = read(cpc.write_what_if(example.fit, tmp_path, spec).written[0])
    assert {*reader.figures()} == {*names, "none"}
    for name in names[:3]:
        reader.price(name, 75)
    reader.add(names[2], "<b>yes</b>: 'no'")
    reader.remove(names[3])
    reader.page.fill("#scenario-name", "no")
    assert reader.figures() == near(by_product(predicted(example.fit, spec, reader.saved()).shares))
    reader.press("Keep")
    assert reader.page.title() == "What if: </title>&"
    assert reader.page.locator("script, img, b b").count() == 2


def test_costs_can_be_typed_where_the_spec_has_none(example, read, tmp_path):
    reader = read(cpc.write_what_if(example.fit, tmp_path, cpc.load_spec(example.spec, ["pricing=null"])).written[0])
    assert reader.total("profit") is None
    assert "Type a unit cost" in reader.caption()
    reader.edit("Arden Go", **{"Baseline unit cost": 30})
    assert reader.total("profit") == near(reader.total("units") * 39)
    reader.edit("Arden Go", **{"Unit cost": 40})
    assert reader.total("profit") == near(reader.total("units") * 29)
    assert f"baseline {reader.total('units') * 39:,.0f}" in reader.page.inner_text("#total-profit")


def test_a_page_that_disagrees_with_cpc_shows_no_figures(example, read, tmp_path):
    (altered := tmp_path / "page.html").write_text(example.page.read_text().replace('"price":69.0', '"price":68.0'))
    reader = read(altered)
    assert "does not reproduce" in reader.page.inner_text("#unavailable")
    assert reader.figures() == {}


def test_the_example_goes_from_answers_to_the_page(cli, tmp_path):
    cli("init", "--example", "conjoint", "--size", 0.5)
    fitted = cli("estimate", "--set", "estimation.starts=3", "--json")
    prices = [own for name, own in fitted["parameters"].items() if "price" in name]
    truth = sorted(value for name, value in conjoint_truth().items() if "price" in name)
    for own, value in zip(sorted(prices, key=lambda own: own["estimate"]), truth, strict=True):
        assert abs(own["estimate"] - value) < 4 * own["std_error"]
    (tmp_path / "data" / "answers.csv").unlink()
    shown = cli("what-if", "--json")
    assert (shown["market"], len(shown["products"]), shown["warnings"]) == ("today", 7, [])
    text = (tmp_path / shown["file"]).read_text("utf-8")
    assert len(text.encode()) == shown["n_bytes"]
    assert json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1])["size"] == 120_000
    assert "has no market 'tomorrow'" in cli("what-if", "--market", "tomorrow", code=2).stderr
    several = ["--set", "pricing=null", "--set", "markets.next={products: data/today.csv}"]
    assert "Name one with --market" in cli("what-if", *several, code=2).stderr
