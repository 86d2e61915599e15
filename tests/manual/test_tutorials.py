"""The README and the tutorials, followed in an empty folder."""

import difflib
import json
import re
from functools import cache

import numpy as np
import pytest

import cpc
from scripts.transcripts import PAGES, agree, follow
from tests.support.paths import ROOT


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """Follow a page once, and return its folder and the page with today's output."""

    @cache
    def of(name):
        folder = tmp_path_factory.mktemp(name)
        return folder, follow(PAGES[name].read_text("utf-8"), folder)

    return of


@pytest.mark.slow
@pytest.mark.parametrize("name", PAGES)
def test_the_page_shows_what_its_commands_print(name, followed):
    shown, printed = PAGES[name].read_text("utf-8"), followed(name)[1]
    if not agree(shown, printed):
        changes = "\n".join(difflib.unified_diff(shown.splitlines(), printed.splitlines(), n=1, lineterm=""))
        pytest.fail(f"Run `python -m scripts.transcripts {name}`, and read the text around what changes.\n{changes}")


@pytest.mark.slow
def test_the_launchs_138_parameters_are_recovered(followed):
    folder = followed("launch")[0]
    fit, truth = cpc.load_fit(folder / "runs/config"), json.loads((folder / "data/truth.json").read_text())
    z = np.array([(p.estimate - truth[name]) / p.std_error for name, p in fit.summary.parameters.items()])
    assert (fit.converged, len(z)) == (True, 138)
    assert np.mean(np.abs(z) < 1.96) > 0.88
    assert 0.75 < z.std() < 1.25


def test_the_launch_runs_the_commands_of_the_demo():
    recipe = (ROOT / "Makefile").read_text().partition("\ndemo:")[2].partition("\n\n")[0]
    commands = re.findall(r"/(cpc .*)", recipe.replace(" configs/launch.yaml", ""))
    assert commands
    assert set(commands) <= set(re.findall(r"^\$ (.*)", PAGES["launch"].read_text("utf-8"), re.MULTILINE))


@pytest.mark.parametrize("name", sorted(PAGES.keys() - {"README"}))
def test_the_text_quotes_the_figures_of_the_output(name):
    parts = PAGES[name].read_text("utf-8").split("```")
    text, blocks = re.sub(r"`[^`]*`", "", "".join(parts[::2])), "".join(parts[1::2])
    quoted, printed = (set(re.findall(r"\d+\.\d+", own)) for own in (text, blocks))
    assert quoted - printed == set()


def test_every_picture_is_shown_and_exists():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    shown = {(p.parent / src).resolve() for p in pages for src in re.findall(r'<img src="(.*?)"', p.read_text("utf-8"))}
    assert all(picture.exists() for picture in shown)
    assert shown >= set(ROOT.glob("docs/pictures/*"))


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("price  -1.497 after 31 iterations: 1,043.52", True),
        ("price -1.496 after 407 iterations: 1,043.11", True),
        ("price -1.499 after 31 iterations: 1,043.11", False),
        ("price 1.496 after 31 iterations: 1,043.11", False),
        ("price -1.496 after 31 iterations: 1,046.11", False),
        ("cost -1.496 after 31 iterations: 1,043.11", False),
        ("price -1.496 after 31 iterations: 1,043.11 2", False),
    ],
)
def test_only_last_digits_spacing_and_effort_may_differ(printed, same):
    assert agree("price -1.496 after 31 iterations: 1,043.11", printed) is same
