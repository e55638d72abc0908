"""Print the part of a built book that reproduces the paper, as an article.

    python scripts/make_pdf.py _build/html _build/book.pdf
    python scripts/make_pdf.py --check      # only look for Chromium

`article.py` arranges the pages as one document. Chromium typesets it with the book's own MathJax
and with print.css. It does so twice, since the contents need the pages of the first run. CHROMIUM
may name the browser.
"""

import html
import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

from article import document
from playwright.sync_api import Page, sync_playwright
from pypdf import PdfReader

MARGIN_MM, A4_WIDTH_MM, PIXELS_PER_MM = 22, 210, 96 / 25.4
BROWSERS = [
    *("chromium", "chromium-browser", "google-chrome"),
    *(  # where macOS keeps them
        f"{folder}/{name}.app/Contents/MacOS/{name}"
        for folder in ("/Applications", os.path.expanduser("~/Applications"))
        for name in ("Chromium", "Google Chrome")
    ),
]

# Nothing can scroll on paper, so what is too wide is made smaller. Returns what is still wrong.
TYPESET = """async () => {
  await MathJax.startup.promise;
  await document.fonts.ready;
  const width = document.body.clientWidth;
  for (const box of document.querySelectorAll("table, mjx-container[display]")) {
    const needed = Math.max(box.scrollWidth, box.getBoundingClientRect().width);
    if (needed > width + 1) box.style.zoom = width / needed;
  }
  const all = (selector) => [...document.querySelectorAll(selector)];
  return [
    ...all(".math").filter((each) => !each.querySelector("mjx-container")),
    ...all("mjx-merror"),
    ...all("img").filter((each) => !each.naturalWidth),
    ...all("table, img, pre").filter((each) => each.getBoundingClientRect().right > width + 1),
  ].map((each) => each.outerHTML.slice(0, 120));
}"""

NUMBER_PAGES = """(pages) => {
  for (const link of document.querySelectorAll(".contents a")) {
    link.querySelector(".page").textContent = pages[link.hash.slice(1)];
  }
}"""


def find_chromium() -> str:
    """Return the browser's path, or stop with what to install."""
    named = os.environ.get("CHROMIUM")
    return next(filter(None, map(shutil.which, [named] if named else BROWSERS)), None) or sys.exit(
        "This needs Chromium or Chrome, and found none. Install one (on Debian: apt-get "
        "install chromium), or name it in the variable CHROMIUM."
    )


def printed(page: Page, stamp: str) -> bytes:
    """Return the PDF of the document that is open."""
    footer = (
        f'<div style="display: flex; justify-content: space-between; width: 100%; color: #555; '
        f'font: 8pt sans-serif; margin: 0 {MARGIN_MM}mm 6mm"><span>{html.escape(stamp)}</span>'
        '<span><span class="pageNumber"></span> / <span class="totalPages"></span></span></div>'
    )
    margin = f"{MARGIN_MM}mm"
    return page.pdf(
        format="A4",
        margin={"top": margin, "right": margin, "bottom": margin, "left": margin},
        display_header_footer=True,
        header_template="<span></span>",
        footer_template=footer,
        print_background=True,
        outline=True,
        tagged=True,
    )


def pages_of_targets(pdf: bytes) -> dict[str, int]:
    """Return the number of the page on which each link's target lies."""
    reader = PdfReader(io.BytesIO(pdf))
    return {
        name.removeprefix("/"): (reader.get_destination_page_number(target) or 0) + 1
        for name, target in reader.named_destinations.items()
    }


def main(book: Path, output: Path) -> None:
    """Write the PDF, or stop and leave an earlier one as it was."""
    chromium, (text, stamp) = find_chromium(), document(book.resolve())
    width = round((A4_WIDTH_MM - 2 * MARGIN_MM) * PIXELS_PER_MM)
    # Beside the PDF, because Ubuntu's snap of Chromium cannot see the system's temporary folder.
    with tempfile.TemporaryDirectory(dir=output.parent) as scratch, sync_playwright() as playwright:
        (source := Path(scratch, "book.html").resolve()).write_text(text, "utf-8")
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": width, "height": 1000})
        page.emulate_media(media="print")
        page.goto(source.as_uri(), timeout=300_000)
        if faults := page.evaluate(TYPESET):
            sys.exit("These could not be typeset:\n" + "\n".join(faults[:20]))
        page.evaluate(NUMBER_PAGES, pages_of_targets(printed(page, stamp)))
        pdf = printed(page, stamp)
    output.write_bytes(pdf)
    print(f"Wrote {output}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--check"]:
            find_chromium()
        case [book, output]:
            main(Path(book), Path(output))
        case _:
            sys.exit(__doc__)
