"""Checks of what a message says."""

import pytest

import cpc


def refusal(call, *arguments, **options):
    """The message with which a call refuses its input."""
    with pytest.raises(cpc.InputError) as caught:
        call(*arguments, **options)
    return str(caught.value)


def mentions(text, *parts):
    missing = [part for part in parts if part not in str(text)]
    assert not missing, f"{missing} not in: {text}"
    return True
