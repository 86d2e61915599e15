"""Each example's report in Chromium: on a laptop, on a phone and on paper.

Fails on text that is cut off or overlaps, and leaves screenshots and PDFs in runs/pages to look at. An example that
is already fitted there is only reported again.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from benchmarks.harness import choose, run
from cpc.examples.example import EXAMPLES, write_example

FOLDER = Path(__file__).resolve().parents[1] / "runs" / "pages"
COMMANDS = {
    "launch": ["predict --scenario launch", "optimize-price --by store", "optimize-line"],
    "tutorial": [],
    **{name: EXAMPLES[name].commands for name in ("sku", "promotion", "incidence", "experience")},
}
# A4 less the page's margins is 673 CSS pixels wide.
VIEWS = {"laptop": (1280, "screen"), "phone": (375, "screen"), "paper": (673, "print")}
_FAULTS = """() => {
    const faults = [], page = document.documentElement;
    if (page.scrollWidth > page.clientWidth) faults.push('the page scrolls sideways');
    for (const table of document.querySelectorAll('table'))
        if (table.offsetWidth > table.parentElement.clientWidth + 1)
            faults.push(`a table is too wide: ${table.rows[0].innerText}`);
    for (const chart of document.querySelectorAll('figure')) {
        const frame = chart.querySelector('svg').getBoundingClientRect();
        const labels = [...chart.querySelectorAll('text')].map(t => [t.textContent, t.getBoundingClientRect()]);
        labels.forEach(([text, a], k) => {
            if (Math.max(frame.left - a.left, a.right - frame.right, frame.top - a.top, a.bottom - frame.bottom) > 2)
                faults.push(`${chart.id}: '${text}' is cut off`);
            for (const [other, b] of labels.slice(0, k))
                if (Math.min(a.right - b.left, b.right - a.left, a.bottom - b.top, b.bottom - a.top) > 2)
                    faults.push(`${chart.id}: '${text}' overlaps '${other}'`);
        });
    }
    return faults;
}"""


def pages_of(example: str) -> list[Path]:
    folder = FOLDER / example
    if not (folder / "runs/config/report.html").exists():
        write_example(folder, example)
        for command in ("estimate", "elasticities", *COMMANDS[example]):
            run(folder, *command.split())
    run(folder, "report", "--run", "runs/config")
    if len(runs := sorted(path.name for path in folder.glob("runs/*"))) > 1:
        run(folder, "compare", *runs, "--out", "both")
    return sorted(folder.rglob("*.html"))


def faults_of(browser: Browser, path: Path, name: str) -> list[str]:
    page, faults = browser.new_page(), []
    page.goto(path.as_uri())
    for view, (width, media) in VIEWS.items():
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(media=media)
        faults += [f"{name}, {view}: {fault}" for fault in page.evaluate(_FAULTS)]
        if media == "print":
            page.pdf(path=FOLDER / f"{name}.pdf", format="A4")
        else:
            page.screenshot(path=FOLDER / f"{name}_{view}.png", full_page=True)
    return faults


def main() -> None:
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        sys.exit("There is no Chromium on the PATH. Install it.")
    with sync_playwright() as playwright:
        browser, faults = playwright.chromium.launch(executable_path=program), []
        for example in choose({name: name for name in COMMANDS}):
            for path in pages_of(example):
                found = faults_of(browser, path, name := f"{example}_{path.stem}")
                print(f"{name}: {path.stat().st_size / 1e3:,.0f} kB, {len(found)} faults", *found, sep="\n  ")
                faults += found
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
