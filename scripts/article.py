"""Arrange the pages of a built book as one article, for `make_pdf.py` to print.

It has a title, an abstract and contents; the findings and the verdicts; the paper's part; and the
works that those cite. Folded code is left out, and other folds are opened.
"""

import html
import re
import sys
from pathlib import Path
from urllib.parse import urldefrag, urljoin

import yaml
from bs4 import BeautifulSoup, Tag

HERE = Path(__file__).resolve().parent
SCREEN_ONLY = (
    "details.above-input, a.headerlink, .cvlib-calls, .toctree-wrapper, .web-only",
    "#beyond-the-paper, #a-guide-to-the-book, #how-to-rerun-it, #how-to-cite-it",
    "#try-it-yourself, #the-results-as-files",
)
SCOPE = (
    "This article is the first part of a book. Its other chapters, which some passages mention, "
    "and the rest of the code are in the book's web pages."
)


def page_names() -> list[str]:
    """Return the pages to print, from the table of contents."""
    contents = yaml.safe_load((HERE.parent / "_toc.yml").read_text("utf-8"))
    paper = [chapter["file"] for chapter in contents["parts"][0]["chapters"]]
    return [contents["root"], *paper, "chapters/reference/bibliography"]


def document(book: Path) -> tuple[str, str]:
    """Return the article as HTML, and the stamp of its build."""
    paths = [book / f"{name}.html" for name in page_names()]
    if missing := [path for path in paths if not path.is_file()]:
        sys.exit(f"{missing[0]} does not exist; run make book first.")
    numbers = {path.as_uri(): number for number, path in enumerate(paths)}
    pages = [BeautifulSoup(path.read_bytes(), "html.parser") for path in paths]
    stamp = pages[0].select(".cvlib-stamp")[0].get_text()
    changed = "".join(f" {banner.get_text()}" for banner in pages[0].select(".cvlib-changed"))

    articles = [printable(*pair, numbers) for pair in zip(pages, numbers, strict=True)]
    front, *chapters, bibliography = articles
    title = front.select("h1")[0].get_text()
    bring_verdicts_forward(front, chapters)
    drop_uncited(bibliography, articles)
    open_as_an_article(front, [*chapters, bibliography], f"{stamp}. {SCOPE}{changed}")

    # The pages with mathematics all load MathJax in the same way: settings, and then the library.
    address, page = next(
        pair for pair in zip(numbers, pages, strict=True) if pair[1].select(".math")
    )
    settings = next(script for script in page("script") if "window.MathJax" in script.get_text())
    mathjax = urljoin(address, str(page.select("script[src*=mathjax]")[0]["src"]))
    styles = book / "_static" / "pygments.css", HERE / "print.css"
    head = [
        f'<meta charset="utf-8"><title>{html.escape(title)}</title>',
        *(f'<link rel="stylesheet" href="{style.as_uri()}">' for style in styles),
        f'{settings}<script defer src="{mathjax}"></script>',
    ]
    parts = ['<!doctype html><html lang="en" data-theme="light">', *head, *map(str, articles)]
    return "\n".join(parts), stamp


def printable(page: BeautifulSoup, address: str, numbers: dict[str, int]) -> Tag:
    """Return a page's article, with links that work within the joined document or not at all."""
    article = page.select("article.bd-article")[0]
    for element in article.select(", ".join(SCREEN_ONLY)):
        element.extract()
    for fold in article.select("details"):
        fold.name = "div"
        if "hide" in fold.get_attribute_list("class"):  # a long list
            fold.select("summary")[0].extract()
            del fold["class"]
        else:
            fold["class"] = "solution"
    for place, label in enumerate(article.select(".caption-number"), start=1):
        label.string = re.sub(r"\d+ *$", f"{place} ", label.get_text())  # one may be gone
    for element in article.select("[id]"):
        element["id"] = f"page{numbers[address]}-{element['id']}"
    article["id"] = f"page{numbers[address]}-"
    for image in article.select("img"):
        image["src"] = urljoin(address, str(image["src"]))
    for link in article.select("a[href]"):
        target, fragment = urldefrag(urljoin(address, str(link["href"])))
        if target in numbers:
            link["href"] = f"#page{numbers[target]}-{fragment}"
        elif target.startswith("file:"):  # which would put a local path into the PDF
            link.unwrap()
    return article


def bring_verdicts_forward(front: Tag, chapters: list[Tag]) -> None:
    """Move the report's section on the claims to the end of the front page."""
    (claims,) = (each for chapter in chapters for each in chapter.select("[id$=-the-claims]"))
    pointer = f'<p>The <a href="#{claims["id"]}">verdicts on its claims</a> are at the front.</p>'
    claims.insert_before(BeautifulSoup(pointer, "html.parser"))
    front.append(claims.extract())


def drop_uncited(bibliography: Tag, articles: list[Tag]) -> None:
    targets = {link["href"] for article in articles for link in article.select("a[href]")}
    for work in bibliography.select("p.citation"):
        if f"#{work['id']}" not in targets:
            work.extract()


def open_as_an_article(front: Tag, chapters: list[Tag], note: str) -> None:
    """Turn the front page's opening into a title and an abstract, and add the contents."""
    author = yaml.safe_load((HERE.parent / "_config.yml").read_text("utf-8"))["author"]
    title, first_section = front.select("h1")[0], front.select("section section")[0]
    abstract = [title.find_next("p"), front.select(".cell_output")[0]]
    entries = [
        f'<a href="#{part["id"]}"><span>{html.escape(part.select("h1, h2")[0].get_text())}</span>'
        '<span class="page">0</span></a>'
        for part in [*front.select("section:has(> h2)"), *chapters]
    ]
    opening = (
        f'<div class="title">{title}<p>By {html.escape(author)}</p></div>'
        f'<div class="abstract"><h2>Abstract</h2>{"".join(map(str, abstract))}</div>'
    )
    contents = f'<h2>Contents</h2>{"".join(entries)}<p class="scope">{html.escape(note)}</p>'
    for moved in filter(None, abstract):
        moved.extract()
    title.replace_with(BeautifulSoup(opening, "html.parser"))
    first_section.insert_before(
        BeautifulSoup(f'<nav class="contents">{contents}</nav>', "html.parser")
    )
