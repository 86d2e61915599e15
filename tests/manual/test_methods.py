"""The pages on methods against the code that cites them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax, logsumexp, softmax

from cpc.model.tastes.integration.importance import Moments, Normal, Proposal, Quadratic
from scripts.manual import DOCS, ROOT

PAGES = [f"docs/methods/{name}.md" for name in ("model", "integration", "estimation", "history", "decisions")]
NUMBERS = {page: [*map(int, re.findall(r"\\tag\{(\d+)\}", (ROOT / page).read_text()))] for page in PAGES}
SOURCE = "\n".join(path.read_text() for path in (ROOT / "cpc").rglob("*.py"))


def test_the_equations_are_numbered_in_order():
    numbers = [number for own in NUMBERS.values() for number in own]
    assert numbers == [*range(1, len(numbers) + 1)]
    assert sum(page.read_text().count("$$") for page in (DOCS / "methods").glob("*.md")) == 2 * len(numbers)


def test_the_code_cites_every_equation_and_only_those_that_exist():
    cited = {page: set() for page in PAGES}
    for first, last, page in re.findall(r"[Ee]quations? (\d+)(?: (?:to|and) (\d+))? of (docs/\S+\.md)", SOURCE):
        cited[page] |= {*range(int(first), int(last or first) + 1)}
    assert cited == {page: {*own} for page, own in NUMBERS.items()}


def test_the_pages_that_the_code_names_exist():
    assert [page for page in re.findall(r"docs/[\w/-]+\.md", SOURCE) if not (ROOT / page).is_file()] == []


def test_every_work_that_the_manual_cites_has_a_reference():
    listed = re.findall(r"^- (.*?)\((\d{4})\)", (DOCS / "methods" / "references.md").read_text(), re.MULTILINE)
    text = " ".join(" ".join(page.read_text().split()) for page in DOCS.glob("[hm]*/*.md"))
    cited = set(re.findall(r"([A-Z][a-z]+)(?: and others)? \(?((?:19|20)\d\d)\)", text)) - {("July", "2017")}
    assert len(cited) > 10
    assert [work for work in cited if not any(work[0] in names and work[1] == year for names, year in listed)] == []


@pytest.mark.parametrize("seed", range(3))
def test_the_derived_gradient_is_the_codes_and_the_integrals(seed):
    """Equations 9 to 16 in the page's own symbols, for five choices among three products, on seven draws."""
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=(5, 3, 4)), rng.normal(size=(3, 7))
    m, S, h, root = (rng.normal(size=shape) for shape in [(4, 1), (4, 3), (4, 1), (4, 4)])
    A = root @ root.T / 4

    def place(m, S):
        P = np.eye(3) + S.T @ A @ S
        c, E = np.linalg.solve(P, S.T @ (h - A @ m)), np.linalg.inv(np.linalg.cholesky(P)).T
        u = c + E @ e
        log_p = log_softmax(x @ (m + S @ u), axis=1)
        log_w = log_p[:, 0].sum(axis=0) - (u**2 - e**2).sum(axis=0) / 2 + np.log(np.linalg.det(E))
        return P, c, E, u, log_p, log_w

    P, c, E, u, log_p, log_w = place(m, S)
    w, g = softmax(log_w), x[:, 0].sum(axis=0)[:, None] - np.einsum("tjk,tjr->kr", x, np.exp(log_p))
    a = S.T @ g - u
    y, upper = np.linalg.solve(P, a @ w)[:, None], np.triu(np.eye(3) + E.T @ (a * w) @ e.T)
    G = E @ (upper + np.triu(upper, 1).T) @ E.T + y @ c.T + c @ y.T
    derived = np.hstack([(g @ w)[:, None] - A @ S @ y, (g * w) @ u.T + (h - A @ m) @ y.T - A @ S @ G])

    def integral(both):
        return logsumexp(place(both[:, :1], both[:, 1:])[-1])

    both, steps = np.hstack([m, S]), 1e-6 * np.eye(16).reshape(16, 4, 4)
    assert_allclose(derived.ravel(), [(integral(both + d) - integral(both - d)) / 2e-6 for d in steps], atol=1e-6)

    z = np.vstack([e, np.ones(7)])
    moments = Moments(np.zeros(1), ((g * w) @ z.T)[None], ((z * w) @ z.T)[None])
    coded = Proposal(Normal(m[None], S[None]), Quadratic(h[None], A[None])).pull_back(moments)
    assert_allclose(derived, np.hstack([coded.mean[0], coded.factor[0]]), atol=1e-10)
