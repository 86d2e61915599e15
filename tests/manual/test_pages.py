"""The manual against the product."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from cpc.cli.app import app
from cpc.examples.example import write_example
from cpc.spec.load import _sections_in, load_spec
from cpc.spec.schema import Spec
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = [command.callback.__name__.replace("_", "-") for command in app.registered_commands]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text(errors="replace")
        headings = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in re.findall(r"#+ (.*)", text)]
        assert not anchor or anchor in headings, f"{target}#{anchor}"


def test_every_key_and_command_is_described():
    keys = {field.alias or name for kind in _sections_in(Spec, deep=True) for name, field in kind.model_fields.items()}
    in_code = set(re.findall(r"[\w-]+", " ".join([*re.findall(r"`([^`\n]+)`", MANUAL), *blocks("yaml")])))
    assert (keys | {*COMMANDS}) - in_code == set()


@pytest.mark.parametrize("block", blocks("yaml"), ids=lambda block: block.partition(":")[0])
def test_the_specs_are_valid(block, tmp_path):
    document = yaml.safe_load(block)
    if "datasets" not in document:
        launch = yaml.safe_load((ROOT / "configs" / "launch.yaml").read_text())
        document = {key: launch[key] for key in ("datasets", "utility")} | document
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    assert document.keys() <= load_spec(tmp_path / "spec.yaml").resolved().keys()


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.name)
def test_the_commands_run_in_order(page, cli):
    for line in "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line.partition(" > ")[0])
        assert program == "cpc"
        cli(*arguments)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_fits_the_terminal(name, cli):
    shown = cli(name, "--help").stdout
    assert f"Example: cpc {name}" in shown
    assert max(map(len, shown.splitlines())) <= 80


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(Path(), size=0.2)
    names = {}
    exec(blocks("python")[0], names)
    assert names["prices"].profit > 0
