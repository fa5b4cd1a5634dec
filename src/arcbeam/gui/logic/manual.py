"""The files of the manual, and its pages as HTML."""

import html
import re
from pathlib import Path

from markdown_it import MarkdownIt

#: The manual's first page, which lists all the others.
HOME = "../README.md"
_PACKAGE = Path(__file__).resolve().parents[2]
_TABLE = '<table border="1" cellspacing="0" cellpadding="5">'


def manual_folder() -> Path:
    """Return the folder of the pages. A wheel has its own copy, and a checkout has docs/."""
    packaged = _PACKAGE / "manual" / "docs"
    if packaged.is_dir():
        return packaged
    return _PACKAGE.parents[1] / "docs"


def picture_file(linked: Path) -> Path:
    """Return the file of a picture that a page links to. A wheel holds a smaller WebP copy."""
    if linked.is_file():
        return linked
    return linked.with_name(f"{linked.name}.webp")


def anchor_of(heading: str) -> str:
    """Return the name by which links refer to a heading, as GitHub and MkDocs form it."""
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def page_as_html(file: Path) -> str:
    """Return a page in the subset of HTML that Qt shows, with an anchor at each heading."""
    try:
        text = file.read_text("utf-8")
    except OSError:
        return f"<p>The page {html.escape(str(file))} is missing. Install arcbeam again.</p>"
    if file.suffix != ".md":
        return f"<pre>{html.escape(text)}</pre>"
    parser = MarkdownIt("commonmark").enable("table")
    tokens = parser.parse(text)
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            token.attrSet("id", anchor_of(tokens[index + 1].content))
    page: str = parser.renderer.render(tokens, parser.options, {})
    return page.replace("<table>", _TABLE)  # Qt draws no lines in a table unless it is told to.
