"""The reference against the code that it is made from."""

import re

import pytest

from scripts.manual import DOCS
from scripts.manual.keys import meanings, sections
from scripts.manual.messages import messages, messages_in
from scripts.manual.pages import GENERATED, generate

ENTRIES = re.findall(r'^\| (".*?") \|', (DOCS / "reference" / "warnings.md").read_text(encoding="utf-8"), re.MULTILINE)
QUOTES = [quote for entry in ENTRIES for quote in re.findall(r'"(.*?)"', entry)]


@pytest.mark.parametrize("page", GENERATED, ids=lambda page: page.name)
def test_a_generated_page_is_up_to_date(page):
    assert page.read_text(encoding="utf-8").split() == generate(page).split(), "Run `make reference`."


def test_every_key_has_a_meaning_and_every_meaning_a_key():
    keys = {name: {*schema["properties"]} for name, schema in sections().items()}
    keys["Read"] -= keys["ReadOptions"]  # It inherits them.
    assert {name: {*own["keys"]} for name, own in meanings().items()} == keys, "Edit scripts/manual/keys.yaml."


def without_an_entry(found):
    """The warnings that no entry quotes. A part of a message needs none if another part in its function has one."""
    warnings = [message for message in found if message.kind == "warning"]
    quoted = [message for message in warnings if any(quote in message.text for quote in QUOTES)]
    functions = {(message.file, message.function) for message in quoted}
    return [
        message.text
        for message in warnings
        if message not in quoted and (message.is_whole or (message.file, message.function) not in functions)
    ]


def test_every_warning_has_an_entry():
    assert without_an_entry(messages()) == [], "Quote a few words of each in docs/reference/warnings.md."


def test_every_entry_quotes_words_that_cpc_says():
    said = "\n".join(message.text for message in messages())
    assert [quote for quote in QUOTES if quote not in said] == []


@pytest.mark.parametrize(
    "line",
    [
        'forecaster.warn(f"The moon is {phase} tonight.")',
        'warnings.append("The moon is full tonight.")',
        'yield Doubt.of("the moon is full", text)',
        'return ["The moon is full tonight."]',
    ],
)
def test_a_new_warning_is_noticed(line):
    assert len(without_an_entry(messages_in("decide/moon.py", f"def look():\n    {line}"))) == 1


def test_refusals_and_notes_are_told_from_warnings():
    source = 'raise SpecError(key, f"has no {name} here. Add one.")\nnotes.append("The moon is full.")'
    found = [(message.kind, message.text) for message in messages_in("decide/moon.py", source)]
    assert found == [("refusal", "has no … here. Add one."), ("other", "The moon is full.")]
