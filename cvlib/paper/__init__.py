"""Weihs, Calzolari and Röhl (1999): its problems, its printed values and its experiments.

The book's first part explains them. Names that begin ``published_`` follow the paper even where
it is wrong; to estimate an error rate, use `cvlib.error_rate`.
"""

from cvlib.paper._comparison import Comparison, compare, compare_readings
from cvlib.paper._design import Design
from cvlib.paper._experiment import costs, replicate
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
    "published_intervals",
    "published_line_error",
    "published_mean",
    "published_pooled_error",
    "published_projection",
    "replicate",
    "simulation",
]
