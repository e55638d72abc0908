"""Kept only because released copies of the chapter "Your own data" import these names."""

from cvlib._data.answers import percent, rate_and_interval, with_interval
from cvlib._data.validation import apart
from cvlib._estimate import Estimate

__all__ = ["disagreement", "percent", "rate_and_interval", "with_interval"]


def disagreement(bayes: Estimate, left_out: Estimate) -> str | None:
    """Say so if the two 95% intervals have no point in common."""
    if not apart(bayes, left_out):
        return None
    return (
        f"The fitted model's error ({percent(bayes.value)}) and QDA's leave-one-out error "
        f"({percent(left_out.value)}) disagree by more than chance: the groups are not normal, or "
        "the rows are too few to estimate them well. cvlib.assess tells which."
    )
