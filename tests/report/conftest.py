import pytest

from tests.support.browser import chromium, readers


@pytest.fixture(scope="module")
def browser():
    """Not for the session, since Playwright keeps an event loop running that would disturb other tests."""
    with chromium() as launched:
        yield launched


@pytest.fixture
def read(browser):
    with readers(browser) as opened:
        yield opened
