import doctest
from pathlib import Path

import pytest

import cvlib
from cvlib import paper

README = Path(__file__).parents[2] / "README.md"


def test_example():
    result = doctest.testfile(str(README), module_relative=False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0


def test_headline_numbers_are_current():
    found = paper.compare(paper.Design(), "exact")
    for key in (1, "bayes"), (2, "bayes"), (2, "control2"):
        row = f"| {found[key].printed.text} | {found[key].ours:.3%} |"
        assert row in README.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_verdict_is_current():
    design, text = paper.Design(), " ".join(README.read_text(encoding="utf-8").split())
    every = [c for s in ("exact", "known", "estimated") for c in paper.compare(design, s).values()]
    agreeing = sum(each.verdict != "not reproduced" for each in every)
    assert f"{agreeing} of the {len(every)} printed numbers" in text

    rows = [design.experiment(k, "known").summary(as_published=True) for k in design.groups]
    best = [max(row["mvar1"].value, row["mvar2"].value) for row in rows]
    assert f"removes {min(best):.0%} to {max(best):.0%} of the variance" in text

    for procedure, rule in (1, cvlib.lda), (2, paper.published_projection):
        bias = max(
            abs(paper.published_mean(g, procedure).value - cvlib.error_rate(g, rule(g)).value)
            for g in design.groups.values()
        )
        assert f"rocedure {procedure} is biased by up to {100 * bias:.1f}" in text
