"""Move the figure of the chapter on control variates, and hold its numbers to cvlib's."""

import json
import os
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect

import cvlib
from cvlib import paper, plot

pytestmark = pytest.mark.browser

BOOK = Path(os.environ.get("BOOK", Path(__file__).parents[2] / "_build" / "html")).resolve()
CHAPTER = "chapters/paper/control-variates"
RULES = {"qda": cvlib.qda, "lda": cvlib.lda, "projection": cvlib.projection}
TOLERANCE = 0.001  # a tenth of a point
SIDE, CORNER = 10, np.array([-3.5, 5.5])  # the square in view, and its top left
LEAST_SD, MOST_SD = 0.1, 3
PHONE = {"viewport": {"width": 360, "height": 800}, "has_touch": True, "is_mobile": True}


@pytest.fixture
def visit(browser):
    tabs, errors = [], []

    def visit(**options):
        tabs.append(browser.new_context(**{"viewport": {"width": 1280, "height": 900}, **options}))
        page = tabs[-1].new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((BOOK / f"{CHAPTER}.html").as_uri())
        if options.get("java_script_enabled", True):
            page.evaluate("async () => { await window.MathJax?.startup?.promise }")
            page.locator("[data-rule=qda]").evaluate(
                "panel => panel.scrollIntoView({ block: 'center', behavior: 'instant' })"
            )
            settle(page)
        return page

    yield visit
    for tab in tabs:
        tab.close()
    assert errors == []


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def shown(page):
    """Return the groups on the page, having checked the error rates printed beside them."""
    settle(page)
    state = json.loads(page.locator(".cvlib-explorer").get_attribute("data-groups"))
    groups = cvlib.Groups(*([group[key] for group in state] for key in ("mean", "covariance")))
    assert printed(page, "rate") == pytest.approx(exact_rates(groups), abs=TOLERANCE)
    return groups


def printed(page, kind):
    texts = page.locator(f".explorer-{kind}").all_inner_texts()
    return [float(text.removesuffix("%")) / 100 for text in texts]


def exact_rates(groups):
    return [cvlib.error_rate(groups, rule(groups), method="exact").value for rule in RULES.values()]


def for_the_script(groups):
    pairs = zip(groups.means.tolist(), groups.covariances.tolist(), strict=True)
    return [{"mean": mean, "covariance": covariance} for mean, covariance in pairs]


def start(page, simulation):
    page.get_by_role("button", name=f"simulation {simulation}").click()


def handle(page, name):
    return page.get_by_role("button", name=f"Group {name}")


def press(page, name, *keys):
    handle(page, name).focus()
    for key in keys:
        page.keyboard.press(f"Arrow{key}")


def drag(page, name, point, pointer="mouse"):
    """Drag a handle to a point in the units of the groups."""
    settle(page)
    box, plane = handle(page, name).bounding_box(), page.locator("canvas").first.bounding_box()
    source = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
    target = [plane["x"], plane["y"]] + (point - CORNER) * [1, -1] * plane["width"] / SIDE
    if pointer == "mouse":
        page.mouse.move(*source)
        page.mouse.down()
        page.mouse.move(*target, steps=3)
        page.mouse.up()
    else:
        swipe(page, source, target)


def swipe(page, source, target):
    screen = page.context.new_cdp_session(page)  # Playwright itself can only tap
    for step, (x, y) in enumerate(np.linspace(source, target, 5)):
        event = {"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        screen.send("Input.dispatchTouchEvent", event)
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def covariance(sds, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    product = turn * np.square(sds) @ turn.T
    return np.round((product + product.T) * 2**15) / 2**16  # the script's own rounding


def random_groups(rng):
    """Anything that the figure allows, with its limits and its ties made likely."""
    count = rng.integers(2, 4)
    spread = rng.choice([0, 0.02, 0.3, 1.5, 4.25])
    means = np.round(64 * spread * rng.uniform(-1, 1, (count, 2))) / 64 + [1.5, 0.5]
    sds = np.clip(np.exp(rng.uniform(-3, 2, (count, 2))), LEAST_SD, MOST_SD)
    if rng.random() < 0.3:
        sds[:] = sds[0]  # with equal means too, the boundaries pass through them: the hardest case
    angles = rng.uniform(0, np.pi, count) * rng.choice([0, 0.02, 1, 1])
    covariances = list(map(covariance, sds, angles))
    if rng.random() < 0.2:
        covariances[-1] = covariances[0]
    if rng.random() < 0.2:
        means[-1] = means[-2]
    return cvlib.Groups(means, covariances)


def test_it_starts_from_each_simulation(visit):
    page = visit()
    assert np.array_equal(shown(page).means, paper.simulation(2).means)
    expect(page.locator("#three-rules img")).to_be_hidden()
    for number in (1, 2, 3):
        press(page, "1, mean", "Up")
        start(page, number)
        groups, expected = shown(page), paper.simulation(number)
        assert np.array_equal(groups.means, expected.means)
        assert np.array_equal(groups.covariances, expected.covariances)
        expect(page.locator(".explorer-starts [aria-pressed=true]")).to_have_text(str(number))


@pytest.mark.parametrize(("pointer", "options"), [("mouse", {}), ("touch", PHONE)])
def test_dragging_moves_stretches_and_turns(visit, pointer, options):
    page = visit(**options)
    scrolled = page.evaluate("scrollY")
    drag(page, "3, mean", [4, 3], pointer)
    assert shown(page).means == pytest.approx(np.array([[0, 0], [2, 0], [4, 3]]), abs=0.05)
    drag(page, "1, axis 1", [-2, 2], pointer)
    sd = np.sqrt(8 / (2 * np.log(2)))  # the handle is on the ellipse that holds half
    assert shown(page).covariances[0] == pytest.approx(covariance([sd, 1], -np.pi / 4), abs=0.15)
    assert page.evaluate("scrollY") == scrolled


def test_a_finger_beside_the_handles_scrolls_the_page(visit):
    page = visit(**PHONE)
    scrolled, box = page.evaluate("scrollY"), page.locator("canvas").first.bounding_box()
    swipe(page, [box["x"] + 20, box["y"] + 20], [box["x"] + 20, box["y"] + 200])
    page.wait_for_function(f"scrollY < {scrolled}")
    assert np.array_equal(shown(page).means, paper.simulation(2).means)


def test_the_keyboard_reaches_and_moves_every_handle(visit):
    page = visit()
    page.get_by_role("button", name="simulation 3").focus()
    before = shown(page)
    for k in range(3):
        for part in ("mean", "axis 1", "axis 2"):
            page.keyboard.press("Tab")
            focused = handle(page, f"{k + 1}, {part}")
            expect(focused).to_be_focused()
            assert focused.evaluate("e => getComputedStyle(e, '::before').outlineStyle") == "solid"
            for key in ("ArrowUp", "ArrowLeft"):
                page.keyboard.press(key)
            after = shown(page)
            if part == "mean":
                assert (after.means - before.means)[k] == pytest.approx([-1 / 8, 1 / 8])
            else:
                areas = np.sqrt(np.linalg.det([after.covariances[k], before.covariances[k]]))
                assert areas[0] / areas[1] == pytest.approx(1.1, abs=1e-3)
            before = after
    expect(handle(page, "1, axis 1")).to_have_accessible_name(re.compile("1.10 at 100 degrees"))
    spoken = ".*".join(map(re.escape, page.locator(".explorer-rate").all_inner_texts()))
    expect(page.locator(".cvlib-explorer [aria-live=polite]")).to_have_text(re.compile(spoken))


def test_the_groups_keep_to_their_limits_and_the_handles_to_the_frame(visit):
    page = visit()
    press(page, "3, axis 1", *["Up"] * 10)
    press(page, "3, axis 2", *["Down"] * 30)
    drag(page, "3, mean", [8, -5])
    groups, plane = shown(page), page.locator("canvas").first.bounding_box()
    assert groups.means[2].tolist() == [5.75, -3.75]
    sds = np.sqrt(np.linalg.eigvalsh(groups.covariances[2]))
    assert sds == pytest.approx([LEAST_SD, MOST_SD], abs=1e-3)
    for each in page.locator(".explorer-handle").all():
        box = each.bounding_box()
        assert all(0 < box[i] + box["width"] / 2 - plane[i] < plane["width"] for i in "xy")


def test_equal_means_tie_as_in_cvlib(visit):
    """Here LDA's scores are equal, and so are the eigenvalues of eq. (12)."""
    page = visit()
    start(page, 1)
    press(page, "2, mean", *["Left"] * 16)
    assert not shown(page).means.any()
    assert printed(page, "saved") == [0, 0]


def test_random_drags(visit):
    page, rng = visit(), np.random.default_rng(1)
    for _ in range(12):
        name = f"{rng.integers(1, 4)}, {rng.choice(['mean', 'axis 1', 'axis 2'])}"
        before = shown(page)
        drag(page, name, rng.uniform(-2, 4, 2))
        assert for_the_script(shown(page)) != for_the_script(before)


def test_error_rates_of_random_groups(visit):
    page, rng = visit(), np.random.default_rng(2)
    for _ in range(200):
        groups = random_groups(rng)
        rates = page.evaluate("g => cvlibNumerics.measure(g).rates", for_the_script(groups))
        expected = dict(zip(RULES, exact_rates(groups), strict=True))
        assert rates == pytest.approx(expected, abs=TOLERANCE), groups


def test_the_variance_saved_is_that_of_the_papers_experiment(visit):
    page, rng = visit(), np.random.default_rng(3)
    for number in (1, 2, 3):
        start(page, number)
        for _ in range(3):
            groups = shown(page)
            summary = paper.replicate(groups, N=4, W=2500, V=40, rng=rng).summary()
            for procedure, saved in enumerate(printed(page, "saved"), start=1):
                measured = summary[f"mvar{procedure}"]
                rounding = 0.005
                assert abs(saved - measured.value) < rounding + 4 * measured.standard_error
            drag(page, f"2, {rng.choice(['mean', 'axis 1', 'axis 2'])}", rng.uniform(-1, 3, 2))


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_regions_are_cvlibs_in_the_books_colours(visit, theme):
    page = visit(color_scheme=theme)
    drag(page, "3, mean", [1, 3])
    groups = shown(page)
    colours = np.array([list(bytes.fromhex(plot.group_colour(k)[1:])) for k in range(3)])
    for name, rule in RULES.items():
        size, pixels = page.locator(f"[data-rule={name}] canvas").evaluate(
            "c => [c.width, c.getContext('2d').getImageData(0, 0, c.width, c.width).data.join()]"
        )
        pixels = np.array(pixels.split(","), int).reshape(-1, 4)
        rows, columns = np.divmod(np.arange(size**2), size)
        points = CORNER + (np.c_[columns, rows] + 0.5) * [1, -1] * SIDE / size
        shaded = pixels[:, 3] == 51  # and not covered by a line
        wanted = colours[rule(groups).predict(points)]
        right = np.abs(pixels[:, :3] - wanted).max(axis=1) <= 5
        assert shaded.mean() > 0.6
        assert right[shaded].mean() > 0.999


def test_without_javascript_it_is_a_still_picture(visit):
    page = visit(java_script_enabled=False)
    expect(page.locator("#three-rules img")).to_be_visible()
    expect(page.locator(".cvlib-explorer-setup")).to_be_hidden()
    expect(page.locator(".cvlib-explorer")).to_have_count(0)


def test_the_download_has_the_still_picture():
    cells = nbformat.read(BOOK / "_sources" / f"{CHAPTER}.ipynb", as_version=4).cells
    (cell,) = (cell for cell in cells if "cvlib-explorer-setup" in cell.source)
    assert "image/png" in cell.outputs[0].data
