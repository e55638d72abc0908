"""What the constants of the double and triple integrals do: python benchmarks/polar_constants.py

The problems are random spherical groups with their means on an axis, in mixed coordinates. Their
error rates follow from a single integral that shares nothing with cvlib. Three groups are computed
to eight digits, under the Bayes rule and another, and four groups to five.

Each row changes one constant of cvlib/_rates/exact/polar_inversion.py. It gives the time against
the first row's, the largest true error over the bound that was returned, and how many results
missed their tolerance. A bound is sound if that ratio is below 1. The truths are themselves good
to about 1e-11, which is allowed for.
"""

import sys
import time
from unittest import mock

import joblib
import numpy as np
from audit_problems import disguised, on_an_axis

from cvlib._rates.exact import EXACT, exact_error, polar_inversion
from cvlib._rates.rule_on_groups import RuleOnGroups

FOUR_RTOL = 1e-5
TRUTH_RTOL = 1e-11
CHANGES = [
    {},
    {"_USABLE_STRIP": 0.5},
    {"_USABLE_STRIP": 1},
    {"_ERROR_FACTOR": 1},
    {"_ERROR_FACTOR": 1000},
    {"_CREDITED_POWER": 1},
    {"_CREDITED_POWER": 2},
    {"_SAFETY": {1: 0.3, 2: 0.02}},
    {"_SAFETY": {1: 30, 2: 2}},
]


def problem(seed):
    """Return a rule on groups, its true error rate, and the relative tolerance."""
    rng = np.random.default_rng(seed)
    g = 4 if seed % 10 == 0 else 3
    d, distance = rng.integers(3, 25), rng.choice([0, 1, 3, 10])
    twins, bayes = g == 3 and rng.random() < 0.3, g == 4 or rng.random() < 0.5
    case = disguised(rng, on_an_axis(rng, g, d, distance, twins=twins, bayes=bayes))
    truth = case.cells[~np.eye(g, dtype=bool)].sum()
    return RuleOnGroups.of(case.groups, case.rule), truth, FOUR_RTOL if g == 4 else EXACT


def judged(rule_on_groups, truth, rtol):
    """Return the true error over the bound, and whether the bound missed the tolerance."""
    value, bound = exact_error(rule_on_groups, lambda value: rtol * value)
    return abs(value - truth) / (bound + TRUTH_RTOL * truth), bound > rtol * value


def main(count=150):
    problems = [problem(seed) for seed in range(count)]
    print("| change | time | largest error / bound | missed |\n|---|--:|--:|--:|")
    seconds = []
    for change in CHANGES:
        start = time.process_time()
        with mock.patch.dict(vars(polar_inversion), change), joblib.parallel_config(n_jobs=1):
            ratios, missed = np.transpose([judged(*each) for each in problems])
        seconds.append(time.process_time() - start)
        cells = change or "none", f"{seconds[-1] / seconds[0]:.2f}", f"{ratios.max():.2f}"
        print("| {} | {} | {} |".format(*cells), f"{missed.sum():.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
