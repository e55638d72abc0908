"""Weihs, Calzolari and Röhl (1999): its problems, its printed values and its experiments.

The book's first part explains them. Names that begin ``published_`` follow the paper even where
it is wrong; to estimate an error rate, use `cvlib.error_rate`.

To audit the reproduction, read the modules in this order:

`_printed`      The three simulations, and every number that the paper prints.
`_published`    Its formulas and procedures, as we read them.
`_experiment`   Drawing the samples and counting the errors.
`_results`      The estimator of eq. (8), and the columns of the two tables.
`_design`       The sizes and seeds, which a reader may change.
`_exact_row`    Table 1 by integration.
`_observed`     The proposal of §4.2 for real data, and its limit; `_fitted_errors` serves it.
`_comparison`   The tolerance of each printed number.
`_findings`     What the book reports: `_claims` judges the rows of `_tables` and `_speed_ups`.
"""

from cvlib.paper._comparison import Comparison, compare, compare_readings
from cvlib.paper._design import Design
from cvlib.paper._exact_row import exact_row
from cvlib.paper._experiment import costs, replicate
from cvlib.paper._findings import findings
from cvlib.paper._observed import observed_sample
from cvlib.paper._printed import PRINTED, Printed, simulation
from cvlib.paper._published import (
    published_intervals,
    published_line_error,
    published_mean,
    published_pooled_error,
    published_projection,
)
from cvlib.paper._results import COLUMNS, Control, Experiment

__all__ = [
    "COLUMNS",
    "PRINTED",
    "Comparison",
    "Control",
    "Design",
    "Experiment",
    "Printed",
    "compare",
    "compare_readings",
    "costs",
    "exact_row",
    "findings",
    "observed_sample",
    "published_intervals",
    "published_line_error",
    "published_mean",
    "published_pooled_error",
    "published_projection",
    "replicate",
    "simulation",
]
