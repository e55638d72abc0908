"""Open every page of the built book from ``file://`` in Chromium: ``make test-browser``.

BOOK names the folder of the pages, if it is not ``_build/html``, and CHROMIUM the browser.
"""

import json
import os
import re
import socket
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pandas as pd
import pytest
import yaml
from bs4 import BeautifulSoup
from command import main
from playwright.sync_api import expect

from cvlib import paper
from cvlib._builder import notebooks as book_notebooks
from cvlib._cli import book_command

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[2]
BOOK = Path(os.environ.get("BOOK", ROOT / "_build" / "html")).resolve()
CONTENTS = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [CONTENTS["root"], *(c["file"] for part in CONTENTS["parts"] for c in part["chapters"])]
DESKTOP, PHONE = 1280, 360

INSPECT = r"""async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const found = [];
  const all = (selector) => [...document.querySelectorAll(selector)];
  const report = (kind, elements) =>
    elements.forEach((each) => found.push(`${kind}: ${each.outerHTML.slice(0, 160)}`));

  report("unrendered maths", all(".math").filter((each) => !each.querySelector("mjx-container")));
  report("failed maths", all("mjx-merror, mjx-container [mathcolor=red]"));
  report("broken image", all("img").filter((each) => !each.naturalWidth));
  report("no alt text", all("article img").filter((each) => /^$|\.png$|^data:/.test(each.alt)));
  report("warning", all(".output.stderr, .output.traceback, .system-message, .problematic"));
  const saying = (selector, pattern) => all(selector).filter((e) => pattern.test(e.textContent));
  report("warning", saying(".cell_output", /\wWarning:/));
  report("progress bar", saying(".cell_output", /\d%\||(it|chunk)\/s\]/));
  report("not a number", saying(".cell_output p, .cell_output td", /\bnan\b/));

  const prose = (document.querySelector("article") ?? document.body).cloneNode(true);
  prose.querySelectorAll("pre, code, script, .math").forEach((each) => each.remove());
  const markup = prose.textContent.match(/\$\S[^$\n]*\$|\$\$|\\[a-zA-Z]{2,}|\{(glue|numref)\S*/);
  if (markup) found.push(`unrendered markup: ${markup[0]}`);

  const wide = (each) => each.scrollWidth > each.clientWidth + 1;
  const start = (each) => each.querySelector("mjx-math")?.getBoundingClientRect().left;
  report("equation opens at its end", all("div.math").filter((e) => wide(e) && start(e) < 0));
  const verdicts = [...saying("th", /^\s*verdict\s*$/i), ...saying("td", /[✓✗]/)];
  const hidden = (each) => each.getBoundingClientRect().right > Math.max(innerWidth, 390);
  report("verdict off the screen", verdicts.filter(hidden));

  const root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) found.push(`sideways scroll: ${root.scrollWidth}px`);
  return { found, links: all("a[href]").map((each) => each.href), theme: root.dataset.theme };
}"""


def problems(browser, path, width=DESKTOP, theme="light"):
    """Return what is wrong with a page, each as "kind: detail"."""
    found = []

    def block(route):
        found.append(f"network request: {route.request.url}")
        route.abort()

    with browser.new_context(viewport={"width": width, "height": 800}, color_scheme=theme) as tab:
        tab.set_default_timeout(120_000)
        tab.route(re.compile("^(?!file:|data:|blob:)"), block)
        page = tab.new_page()
        page.on("pageerror", lambda error: found.append(f"JavaScript error: {error}"))
        page.on("console", lambda m: m.type == "error" and found.append(f"console: {m.text}"))
        page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
        page.goto(path.as_uri())
        seen = page.evaluate(INSPECT)
    assert seen["theme"] == theme
    broken = [f"broken link: {link}" for link in set(seen["links"]) if not leads_somewhere(link)]
    return found + seen["found"] + broken


@cache
def leads_somewhere(link):
    parts = urlsplit(link)
    if parts.scheme != "file":
        return True  # the check uses no network
    target = Path(url2pathname(parts.path))
    if not target.is_file():
        return False
    return not parts.fragment or f'id="{unquote(parts.fragment)}"' in target.read_text("utf-8")


@pytest.mark.parametrize("theme", ["light", "dark"])
@pytest.mark.parametrize("width", [DESKTOP, PHONE])
@pytest.mark.parametrize("name", [*PAGES, "genindex", "search"])
def test_page(browser, name, width, theme):
    assert (BOOK / f"{name}.html").is_file(), "run make book first"
    assert problems(browser, BOOK / f"{name}.html", width, theme) == []


def test_search_and_the_phone_menu_work(browser):
    with browser.new_context(viewport={"width": PHONE, "height": 800}) as tab:
        page = tab.new_page()
        page.goto((BOOK / "search.html").as_uri() + "?q=antithetic")
        page.locator("#search-results li a").first.click()
        page.wait_for_url("**/chapters/**")
        page.locator("button.primary-toggle:visible").click()
        page.locator(".bd-links a:visible", has_text="Using a cluster").click()
        page.wait_for_url("**/cluster.html")
        assert "Using a cluster" in page.title()


@pytest.mark.parametrize("source", book_notebooks.chapters(ROOT), ids=lambda path: path.stem)
def test_a_chapter_can_be_downloaded(source):
    """The download is the chapter, after its note."""
    name = source.relative_to(ROOT)
    assert f'_sources/{name.as_posix()}"' in (BOOK / name.with_suffix(".html")).read_text("utf-8")
    original, download = map(book_notebooks.read, (source, BOOK / "_sources" / name))
    assert [cell.source for cell in download.cells[1:]] == [cell.source for cell in original.cells]
    assert all(cell.execution_count for cell in download.cells if cell.cell_type == "code")


def test_from_a_headline_number_to_its_code_in_three_clicks(browser):
    with browser.new_context(viewport={"width": DESKTOP, "height": 800}) as tab:
        page = tab.new_page()
        page.goto((BOOK / "chapters/index.html").as_uri())
        page.locator("tr", has_text="28.44%").locator("a").click()
        page.locator("#the-three-checks a.cvlib-api", has_text="error_rate").last.click()
        page.locator('dt[id="cvlib.error_rate"] a', has_text="[source]").click()
        assert "def error_rate(" in page.locator("#error_rate").inner_text()


@pytest.mark.parametrize(("width", "height"), [(DESKTOP, 800), (390, 844)])
def test_the_first_screen_has_the_papers_title_the_verdict_and_a_picture(browser, width, height):
    with browser.new_context(viewport={"width": width, "height": height}) as tab:
        page = tab.new_page()
        page.goto((BOOK / "chapters/index.html").as_uri())
        for words in "Variance Reduction with Monte Carlo Estimates", "numbers reproduce":
            expect(page.locator("article").get_by_text(words)).to_be_in_viewport(ratio=1)
        expect(page.locator("#front-page img")).to_be_in_viewport(ratio=0.9)


@pytest.mark.parametrize(("name", "width"), [("simulations", 390), ("report", DESKTOP)])
def test_the_main_tables_need_no_scrolling(browser, name, width):
    with browser.new_context(viewport={"width": width, "height": 800}) as tab:
        page = tab.new_page()
        page.goto((BOOK / f"chapters/paper/{name}.html").as_uri())
        page.locator("details").evaluate_all("all => all.forEach((each) => (each.open = true))")
        spare = page.locator(".cvlib-table table").evaluate_all(
            "all => all.map((each) => each.parentElement.clientWidth - each.offsetWidth)"
        )
    assert min(spare) >= -1


def test_the_files_hold_what_the_findings_do():
    found = paper.findings(paper.Design())
    for name in "verdicts", "table1", "table2", "observed":
        written = pd.read_csv(BOOK / "results" / f"{name}.csv").fillna({"note": ""})
        pd.testing.assert_frame_equal(written, pd.DataFrame(found[name]), rtol=1e-7)


def test_the_results_keep_their_released_columns():
    record = ROOT / "tests/released/records/910a329/result-files.json"
    for name, then in json.loads(record.read_text("utf-8")).items():
        text = (BOOK / "results" / name).read_text("utf-8")
        found = json.loads(text) if name.endswith(".json") else text.splitlines()[0].split(",")
        assert list(found)[: len(then)] == then, name


@pytest.mark.parametrize("name", [*PAGES, "genindex", "_modules/cvlib/_rates/error_rate"])
def test_every_footer_leads_to_the_record_of_the_build(name):
    record = json.loads((BOOK / "results/build.json").read_text("utf-8"))
    page = BeautifulSoup((BOOK / f"{name}.html").read_bytes(), "html.parser")
    (link,) = page.select("footer .cvlib-stamp a")
    assert record["date"] in link.text
    assert (
        (BOOK / name)
        .parent.joinpath(link["href"].strip("#") or "build.html")
        .samefile(BOOK / "chapters/reference/build.html")
    )


@pytest.fixture(scope="module")
def sound_page(tmp_path_factory, write_book):
    folder = tmp_path_factory.mktemp("sound")
    source = write_book(folder / "source", one=[("markdown", "Let $x^2 = 1$.")])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(book_command, "sources", lambda: source)
        assert main(["book", "--output", str(folder / "html")]) == 0
    return folder / "html" / "chapters" / "one.html"


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("network request", '<img alt="A dot" src="http://127.0.0.1:PORT/dot.png">'),
        ("JavaScript error", "<script>undefinedFunction()</script>"),
        ("failed to load", '<script src="missing.js"></script>'),
        ("unrendered maths", '<span class="math">x^2</span>'),
        ("unrendered markup", "<p>$x^2$</p>"),
        ("failed maths", r'<span class="math">\(\frac{1}\)</span>'),
        ("failed maths", r'<span class="math">\(\nosuchmacro\)</span>'),
        ("broken image", '<img alt="A dot" src="missing.png">'),
        ("no alt text", '<img src="../_static/plus.png">'),
        ("broken link", '<a href="missing.html">page</a>'),
        ("broken link", '<a href="index.html#missing">section</a>'),
        ("warning", '<div class="output stderr">careful</div>'),
        ("warning", '<div class="cell_output">RuntimeWarning: overflow</div>'),
        ("progress bar", '<div class="cell_output"> 40%|####      | 2/5</div>'),
        ("not a number", '<div class="cell_output"><p>It saves nan%.</p></div>'),
        ("verdict off the screen", '<table><td style="min-width: 400px">a<td>✓</table>'),
        ("sideways scroll", '<div style="width: 600px">wide</div>'),
    ],
)
def test_the_check_can_fail(browser, sound_page, kind, fault):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        fault = fault.replace("PORT", str(ours.getsockname()[1]))
        faulty = sound_page.with_name("faulty.html")
        text = sound_page.read_text("utf-8").replace("</h1>\n<p>Let", f"</h1>{fault}<p>Let")
        faulty.write_text(text, "utf-8")
        assert kind in [each.split(":")[0] for each in problems(browser, faulty, PHONE)]


def test_the_check_passes_that_page_without_a_fault(browser, sound_page):
    assert problems(browser, sound_page, PHONE) == []
