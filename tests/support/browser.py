"""The what-if page in Chromium, worked through its controls as a reader would."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pytest
import yaml
from playwright.sync_api import Page, sync_playwright

import cpc

# The first two are the narrowest that have their layouts.
LAPTOP = {"viewport": {"width": 1260, "height": 900}}
TABLET = {"viewport": {"width": 880, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
_FIGURES = """measure => Object.fromEntries([...document.querySelectorAll('.shelf .line')].map(row => {
    const value = row.querySelector(`.${measure}`)?.dataset.value;
    return [(row.querySelector('b') ?? row.firstChild).textContent, value ? Number(value) : null];
}))"""


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])  # Emulating one is slow.


@contextmanager
def readers(browser):
    """Yield a function that opens a page offline. Any error in one, or any request from one, fails the test."""
    faults, contexts = [], []

    def opened(path, device=LAPTOP):
        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        page.set_default_timeout(10_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.goto(path.as_uri())
        return Reader(page)

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


@dataclass
class Reader:
    page: Page

    def figures(self, measure="share"):
        found = self.page.evaluate(_FIGURES, measure)
        return {"none" if name == "None of these" else name: value for name, value in found.items()}

    def total(self, measure):
        value = self.page.get_attribute(f"#total-{measure}", "data-value")
        return value and float(value)

    def row(self, name):
        return self.page.locator(".shelf tbody", has=self.page.locator(".line b").get_by_text(name, exact=True))

    def price(self, name, price):
        self.row(name).locator(".price [type=number]").fill(str(price))

    def edit(self, name, **settings):
        """Open a product, and set the controls that have these labels."""
        if not (row := self.row(name)).locator(".editor").count():
            row.locator(".opener").click()
        for label, value in settings.items():
            control = self.control(label)
            if control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(label=value)
            else:
                control.fill(str(value))

    def control(self, label):
        return self.page.locator(f".editor label:has(> span:text-is('{label}')) > :last-child")

    def add(self, like, name, **settings):
        self.edit(like)
        self.press("Add a product")
        self.control("Name").fill(name)
        self.edit(name, **settings)

    def remove(self, name):
        self.edit(name)
        self.press("Remove from the market")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def saved(self, button="Save as YAML"):
        with self.page.expect_download() as download:
            self.press(button)
        return download.value.path().read_text("utf-8")

    def caption(self):
        self.page.wait_for_selector("#curve[aria-busy=false]")
        return self.page.inner_text("#curve-caption")


def predicted(fit, spec, saved, **options):
    """What cpc makes of a saved scenario, once that is pasted at the end of the spec's file."""
    document = {key: own for key, own in yaml.safe_load(spec.read_text("utf-8")).items() if key != "scenarios"}
    (pasted := spec.with_name("pasted.yaml")).write_text(yaml.safe_dump(document, sort_keys=False) + saved, "utf-8")
    (scenario,) = yaml.safe_load(saved)["scenarios"]
    fit = replace(fit, covariance=None)  # Intervals would take most of the time.
    return cpc.predict(fit, cpc.load_spec(pasted), scenario=scenario, **options)


def by_product(table, column="predicted"):
    return dict(table.select("product", column).iter_rows())
