"""Draw docs/pictures anew by following the tutorials: `python -m scripts.pictures`. It needs Chromium."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

from scripts.transcripts import PAGES, ROOT, follow

FOLDER = ROOT / "docs" / "pictures"
CHARTS = {
    "conjoint": ("config", ["importance", "profit_curve_2"]),
    "receipts": ("shelf", ["weekly_shares", "profit_curve"]),
    "launch": ("config", ["survey_against_market", "weekly_shares", "volume_sources", "profit_curve"]),
}
"""For each tutorial, the run whose report it shows, and the charts."""


def photograph(page_file: Path, picture: Path) -> None:
    """Save a picture of the what-if page after the price cut that the conjoint tutorial describes."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        sys.exit("There is no Chromium on the PATH. Install it.")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page(viewport={"width": 1280, "height": 800})
        page.goto(page_file.as_uri())
        page.locator(".shelf tbody", has_text="Arden Quiet").locator(".price [type=number]").fill("109")
        page.wait_for_selector("#curve[aria-busy=false]")
        page.screenshot(path=picture, animations="disabled")
    _shrink(picture, picture)


def _shrink(source: Path, picture: Path) -> None:
    """Save a PNG with a palette, which takes about a third of the space."""
    Image.open(source).convert("RGB").quantize(128).save(picture, optimize=True)


def main() -> None:
    for name in sys.argv[1:] or CHARTS:
        with TemporaryDirectory() as folder:
            follow(PAGES[name].read_text("utf-8"), Path(folder))
            run, charts = Path(folder, "runs", CHARTS[name][0]), CHARTS[name][1]
            for chart in charts:
                _shrink(run / "charts" / f"{chart}.png", FOLDER / f"{name}_{chart}.png")
            if (run / "what-if.html").exists():
                photograph(run / "what-if.html", FOLDER / "what_if.png")


if __name__ == "__main__":
    main()
