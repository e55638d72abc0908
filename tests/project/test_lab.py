"""``make lab`` on a copy of the chapters, driven in Chromium: ``make test-browser``."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[2]
FOR_A_TEST = (
    *("--no-browser", "--allow-root", "--expose-app-in-browser"),
    *("--LabApp.news_url=", "--LabApp.extension_manager=readonly"),  # these three would go online
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
)
IS_IDLE = "jupyterapp.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"


@pytest.fixture(scope="module")
def server(tmp_path_factory, wait_until):
    """What the server says of itself, for a reader whose own kernel "python3" is broken."""
    clone, home = tmp_path_factory.mktemp("clone"), tmp_path_factory.mktemp("home")
    for name in "chapters", "scripts":
        shutil.copytree(ROOT / name, clone / name)
    shutil.copy(ROOT / "Makefile", clone)
    (home / "kernels/python3").mkdir(parents=True)
    kernel = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (home / "kernels/python3/kernel.json").write_text(json.dumps(kernel))

    env = {"PATH": os.defpath, "HOME": home, "JUPYTER_DATA_DIR": home, "JUPYTER_RUNTIME_DIR": home}
    settings = f"VENV={sys.prefix}", f"ARGS={' '.join(FOR_A_TEST)}"
    command = [shutil.which("make"), f"--old-file={sys.prefix}/.lab", "lab", *settings]
    with subprocess.Popen(command, cwd=clone, env=env, start_new_session=True) as make:
        try:
            wait_until(lambda: make.poll() is not None or any(home.glob("jpserver-*-open.html")))
            (record,) = home.glob("jpserver-*.json")
            yield json.loads(record.read_text())
        finally:
            os.killpg(make.pid, signal.SIGTERM)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1200, "height": 1500}) as tab:
        tab.set_default_timeout(180_000)
        yield tab.new_page()


def run_all(page):
    page.wait_for_function(IS_IDLE)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    page.evaluate("jupyterapp.shell.currentWidget.content.scrollToItem(0)")


def test_it_keeps_jupyters_token_and_loopback_address(server, page):
    assert server["hostname"] == "localhost"
    assert page.request.get(f"{server['url']}api/contents").status == 403
    assert page.request.get(f"{server['url']}api/contents?token={server['token']}").ok


def test_it_opens_at_the_front_page_whose_links_reach_their_sections(server, page):
    page.goto(f"{server['url']}?token={server['token']}")
    page.get_by_role("link", name="had to repair").click()
    heading = page.get_by_role("heading", name="Two repaired matrices")
    expect(heading).to_be_in_viewport(timeout=60_000)


def test_a_sentence_follows_a_changed_parameter(server, page):
    page.goto(f"{server['url']}lab/tree/paper/simulations.ipynb?reset&token={server['token']}")
    sentence = page.locator(".jp-RenderedMarkdown p", has_text="points from each group, and")
    expect(sentence).to_contain_text("= 100 points", timeout=60_000)

    for name, value in ("N", 37), ("V", 2):
        page.locator(".cm-line", has_text=re.compile(f"^{name} = 100")).click()
        page.keyboard.press("Home")
        page.keyboard.press("Shift+End")
        page.keyboard.insert_text(f"{name} = {value}")
    run_all(page)

    expect(sentence).to_contain_text("= 37 points", timeout=60_000)
    cells = page.evaluate("jupyterapp.shell.currentWidget.model.toJSON().cells")
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [each for each in outputs if "ename" in each or each.get("name") == "stderr"] == []
    assert "Figure 1." in json.dumps(outputs)


def test_a_readers_label_is_not_taken_for_mathematics(server, page):
    label = r"$5 to $10, \(a\) and *b*"
    page.goto(f"{server['url']}lab/tree/paper/introduction.ipynb?reset&token={server['token']}")
    page.wait_for_function(IS_IDLE)
    code = f"from cvlib import book; book.say('Group ' + book.literal({label!r}) + ' has $x$.')"
    cells = [{"cell_type": "code", "source": code}]
    page.evaluate(
        """(cells) => {
          const notebook = jupyterapp.shell.currentWidget.model.sharedModel;
          notebook.deleteCellRange(0, notebook.cells.length);
          notebook.insertCells(0, cells);
        }""",
        cells,
    )
    run_all(page)
    expect(page.locator("mjx-container").last).to_be_visible(timeout=60_000)
    expect(page.locator(".jp-RenderedMarkdown p")).to_contain_text(f"Group {label} has")
