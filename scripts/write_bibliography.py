"""Write the works of references.bib into the page "Bibliography": part of ``make results``.

The page holds them as plain HTML, so that a citation leads to its work in Jupyter and on GitHub as
it does in the book.
"""

import re
from pathlib import Path

from pybtex.database import parse_file
from pybtex.style.formatting.plain import Style

PAGE = Path(__file__).resolve().parents[1] / "chapters" / "reference" / "bibliography.md"
MARK = "<!-- make results writes what follows from references.bib. -->"


def refreshed_page() -> str:
    """Return the page with a paragraph for each work, whose id is the work's key."""
    entries = parse_file(PAGE.with_name("references.bib"), encoding="utf-8")
    works = Style().format_bibliography(entries)
    paragraphs = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for work in works:
        text = re.sub("</?span[^>]*>", "", work.text.render_as("html").replace("\n", " "))
        paragraphs.append(f'<p class="citation" id="{work.key}">{text}</p>')
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(refreshed_page(), "utf-8")
