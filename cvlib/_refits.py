"""Kept only so that released pickles open: they name their classes by these module paths.

`Assessment.bayes_error` is an `Estimate` of the class ``_refits.correction.CorrectedEstimate``.
"""

import sys

from cvlib._data import corrected_bayes, learning_curve

sys.modules[f"{__name__}.correction"] = corrected_bayes
sys.modules[f"{__name__}.curve"] = learning_curve
