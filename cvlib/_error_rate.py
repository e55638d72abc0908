"""The front door."""

from cvlib._estimate import Estimate
from cvlib._exact.rates import exact_confusion, exact_error
from cvlib._rules import qda

METHODS = ("auto", "exact")


def error_rate(groups, rule=None, *, method="auto", n=None, atol=None, rtol=None, rng=None):
    return Estimate(exact_error(groups, rule or qda(groups))[0], 0.0, "exact", 0)


def confusion_matrix(groups, rule=None, *, rng=None):
    return exact_confusion(groups, rule or qda(groups))[0]
