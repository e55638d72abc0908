"""Error rates of Gaussian classifiers: exact where possible, honest Monte Carlo elsewhere."""

from cvlib._error_rate import confusion_matrix, error_rate
from cvlib._estimate import AccuracyWarning, Estimate
from cvlib._groups import Groups
from cvlib._rules import Rule, lda, projection, qda

__all__ = [
    "AccuracyWarning",
    "Estimate",
    "Groups",
    "Rule",
    "confusion_matrix",
    "error_rate",
    "lda",
    "projection",
    "qda",
]
