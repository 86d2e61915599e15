"""MkDocs hooks. They turn formulas into MathML, so that the site needs no script or network to show them, and they
copy in the project's files that pages link to."""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#]+")
_FORMULA = re.compile(r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', re.DOTALL)
_FUNCTION = re.compile(r"<mi>(ln|exp)</mi>")  # The converter leaves no space around these.
_NUMBER = re.compile(r"\\tag\{(\d+)\}")


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each link that leaves the docs folder at a copy of its file within the site."""

    def within_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page.file.src_uri), link[0]))
        source = Path(config.docs_dir, target)
        if not target.startswith("../") or not source.is_file():
            return link[0]
        if (uri := target.removeprefix("../")) not in files.src_uris:
            files.append(File(uri, str(Path(config.docs_dir).parent), config.site_dir, config.use_directory_urls))
        return link[0].removeprefix("../")

    return _UPWARD_LINK.sub(within_site, markdown)


def on_page_content(content: str, **_: object) -> str:
    """Replace the formulas that the arithmatex extension has marked."""
    return _FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', _FORMULA.sub(_as_mathml, content))


def _as_mathml(formula: re.Match[str]) -> str:
    latex = html.unescape(formula[2])
    if formula[1] == "span":
        return convert(latex)
    number = "".join(f"<span>({number})</span>" for number in _NUMBER.findall(latex))
    return f'<div class="equation">{convert(_NUMBER.sub("", latex), display="block")}{number}</div>'
