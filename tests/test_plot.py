import base64
import io

import matplotlib as mpl
import numpy as np
import pytest
from bs4 import BeautifulSoup
from command import methods
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet
from scipy import stats

import cvlib
from cvlib import plot

MEANS = [[0, 0], [2, 1], [0, 3]]
COVARIANCES = [np.eye(2), 2 * np.eye(2), [[1, 0.5], [0.5, 1]]]
GROUPS = cvlib.Groups(MEANS, COVARIANCES)


@pytest.mark.slow
@pytest.mark.parametrize("make_rule", [cvlib.qda, cvlib.lda, cvlib.projection])
def test_shading_against_predict(make_rule):
    rule = make_rule(GROUPS)
    ax = plot.regions(GROUPS, rule, limits=[(-3, 5), (-2, 6)])
    ax.figure.set_layout_engine("none")
    for artist in [*ax.lines, ax.get_legend()]:
        artist.remove()
    for shade in [each for each in ax.collections if isinstance(each, ContourSet)]:
        shade.set_alpha(1 if shade.filled else 0)
    ax.figure.savefig(buffer := io.BytesIO(), format="png")
    pixels = mpl.image.imread(io.BytesIO(buffer.getvalue()))[::-1]

    points = np.random.default_rng(1).uniform([-2.9, -1.9], [4.9, 5.9], (300, 2))
    second, first = np.sort(rule.scores(points)).T[-2:]
    points = points[first - second > 0.2]  # more than a pixel from a border
    drawn = [to_hex(pixels[y, x]).upper() for x, y in ax.transData.transform(points).astype(int)]
    assert drawn == [plot.group_colour(k) for k in rule.predict(points)]


def test_ellipses_against_chi_squared():
    *_, inner, outer = plot.regions(GROUPS).lines
    for line, share in ((inner, 0.5), (outer, 0.9)):
        offsets = line.get_xydata() - MEANS[-1]
        distances = np.einsum("nd,de,ne->n", offsets, np.linalg.inv(COVARIANCES[-1]), offsets)
        np.testing.assert_allclose(stats.chi2.cdf(distances, 2), share)


@pytest.mark.parametrize(
    "groups",
    [cvlib.Groups(MEANS, COVARIANCES, [1, 0, 0]), cvlib.Groups([[0, 0]] * 2, [np.eye(2)] * 2)],
    ids=["zero priors", "identical groups"],
)
def test_one_group_takes_the_whole_plane(groups):
    (shade,) = plot.regions(groups).collections
    assert shade.get_paths()[0].contains_point((0.5, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("label", ["$x_1$", "<script>", "_a", r"$\nonsense{$", r"\$", "{{a}}"])
def test_a_label_is_drawn_as_it_is(label):
    ax = plot.regions(cvlib.Groups(MEANS, COVARIANCES, labels=[label, "b", "c"]))
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer := io.StringIO(), format="svg")
    drawn = BeautifulSoup(buffer.getvalue().split("?>", 1)[1], "html.parser").find_all("text")
    assert label in [text.text.lstrip("\N{ZERO WIDTH SPACE}") for text in drawn]


def test_show_keeps_text_as_text_and_a_figure_its_number(monkeypatch):
    bundles = []
    monkeypatch.setattr(
        "IPython.display.publish_display_data", lambda bundle, _: bundles.append(bundle)
    )
    monkeypatch.setattr(plot, "_shown", {})
    figure, _ = plot.subplots(figsize=(1, 1))
    for name in ("one", "two", "one"):
        plot.show(figure, name=name, alt='"><b>', caption="<i>")
    pages = [BeautifulSoup(bundle["text/html"], "html.parser") for bundle in bundles]
    assert [page.figcaption.text for page in pages] == [f"Figure {k}. <i>" for k in (1, 2, 1)]
    assert pages[0].img["alt"] == '"><b>'
    assert base64.b64decode(bundles[0]["image/png"]).startswith(b"\x89PNG")


def test_a_users_settings_do_not_leak_in(monkeypatch):
    pictures = []
    monkeypatch.setattr(
        "IPython.display.publish_display_data",
        lambda bundle, _: pictures.append(bundle["image/png"]),
    )
    for settings in ({}, {"text.usetex": True, "axes.facecolor": "red", "savefig.bbox": "tight"}):
        with mpl.rc_context(settings):
            plot.show(plot.regions(GROUPS).figure, name="regions", alt="", caption="")
    assert pictures[0] == pictures[1]


def test_every_estimator_has_its_own_colour():
    estimators = set(methods()) - {"auto"}
    assert len({plot.method_colour(name) for name in estimators}) == len(estimators)


def test_bad_input():
    with pytest.raises(ValueError, match="two features"):
        plot.regions(cvlib.Groups([0, 1], [1, 1]))
    with pytest.raises(ValueError, match="one of exact"):
        plot.method_colour("guess")
    with pytest.raises(ValueError, match="hyphens"):
        plot.show(plot.subplots()[0], name="Two words", alt="", caption="")
