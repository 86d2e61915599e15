"""The manual against the product."""

import math
import re
import shlex
from pathlib import Path

import pytest
import yaml

from cpc import estimate
from cpc.cli.app import app
from cpc.examples.example import write_example
from cpc.spec.load import load_spec
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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


def test_every_command_has_a_row_in_the_table_of_commands():
    cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "reference" / "commands.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"`(?:cpc )?([a-z][\w-]+)", " ".join(cells))) >= {*COMMANDS}


@pytest.mark.parametrize("layout", ["Long", "Wide", "Scanner", "Design"])
def test_the_sample_rows_of_each_layout_are_the_same_two_choices(layout, tmp_path):
    section = (ROOT / "docs" / "reference" / "data.md").read_text().split(f"### {layout}\n")[1].partition("\n#")[0]
    for name, rows in re.findall(r"`(\w+\.csv)`:\n\n```text\n(.*?)```", section, re.DOTALL):
        (tmp_path / name).write_text(rows)
    (tmp_path / "spec.yaml").write_text(re.search(r"```yaml\n(.*?)```", section, re.DOTALL)[1])
    spec = load_spec(tmp_path / "spec.yaml")
    fit = estimate(spec, at={"price": -1.0, f"{spec.utility[0]}[Corfu]": 0.0})
    assert fit.log_likelihood == pytest.approx(-math.log((1 + math.exp(-0.2)) * (1 + math.exp(-0.4))))


def words_in(value):
    """The keys and values of a document, however deep, as text. Loading makes paths absolute, and retypes numbers."""
    if isinstance(value, dict):
        return words_in([*value, *value.values()])
    if isinstance(value, list | tuple):
        return {word for part in value for word in words_in(part)}
    return {Path(str(value)).name.removesuffix(".0")}


@pytest.mark.parametrize("block", blocks("yaml"), ids=lambda block: block.partition(":")[0])
def test_the_specs_load_with_all_that_they_say(block, tmp_path):
    document = yaml.safe_load(block)
    if "datasets" not in document:
        launch = yaml.safe_load((ROOT / "configs" / "launch.yaml").read_text())
        launch["datasets"]["shop"] = launch["datasets"]["market"]  # The pages call it by either name.
        document = {key: launch[key] for key in ("datasets", "utility")} | document
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    resolved = load_spec(tmp_path / "spec.yaml").resolved()
    for key, written in yaml.safe_load(block).items():
        assert words_in(written) - words_in(resolved[key]) == set(), key


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_commands_run_in_order(page, cli):
    for line in "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line.partition(" > ")[0])
        assert program == "cpc"
        is_full_size = arguments[0] == "init" and not {"--size", "--from"} & {*arguments}
        cli(*arguments, *["--size", 0.2] * is_full_size)  # Fewer people change no command.


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_fits_the_terminal(name, cli):
    shown = cli(name, "--help").stdout
    assert f"Example: cpc {name}" in shown
    assert max(map(len, shown.splitlines())) <= 80


@pytest.mark.slow
def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(Path(), size=0.2)
    names = {}
    exec(next(block for block in blocks("python") if block.startswith("import cpc")), names)
    assert names["prices"].profit > 0
