import doctest
from pathlib import Path

import pytest

from cvlib import paper

README = Path(__file__).parents[2] / "README.md"


def test_example():
    result = doctest.testfile(str(README), module_relative=False, encoding="utf-8")
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.slow
def test_it_says_what_the_book_finds():
    found, text = paper.findings(paper.Design()), " ".join(README.read_text("utf-8").split())
    assert found["abstract"] in text
    for topic, words in found["summary"].items():
        assert f"**{topic}.** {words}" in text
    for row in found["verdicts"]:
        if row["text"] in ("14.97%", "28.44%", "31.45%"):
            assert f"| {row['text']} | {row['ours']:.3%} |" in text
