"""The cost model of cvlib/_rates/work.py against the clock: python benchmarks/work.py

Each cell is the time that a step took on one core, over the time that its formula predicts. A row
that is level is right but for the speed of the machine. One that drifts needs another coefficient.

The steps are those whose formulas decide between methods. To check another formula, add a function
to STEPS that returns a call and the work predicted for it.
"""

import timeit
import warnings

import joblib
import numpy as np
from problems import random_groups, training_sample
from threadpoolctl import threadpool_limits

import cvlib
from cvlib._rates import work

FEATURES = 3, 10, 30, 100
DRAWS = 200_000


def groups_of(g, d):
    return random_groups(d, g, 2, 0.3, seed=1)


def pairs(d):
    groups = groups_of(5, d)
    return lambda: cvlib.overlap(groups), work.work_for_pairs(5, d, True)


def three_groups(d):
    groups = groups_of(3, d)
    return lambda: cvlib.error_rate(groups, method="exact"), work.work_for_inclusion_exclusion(3, d)


def confusion_of_three(d):
    groups = groups_of(3, d)
    return lambda: cvlib.confusion_matrix(groups), 9 * work.work_per_region(3, d)


def groups_in_a_plane(g):
    groups = groups_of(g, 2)
    return lambda: cvlib.error_rate(groups, method="exact"), g * work.work_per_region(g, 2)


def draws(d):
    groups = groups_of(5, d)
    predicted = DRAWS * work.work_per_draw(5, d, True)
    return lambda: cvlib.error_rate(groups, method="posterior", n=DRAWS, rng=0), predicted


def sobol_draws(d):
    groups = groups_of(5, d)
    predicted = DRAWS * (work.work_per_draw(5, d, True) + work.extra_work_for_sobol(d))
    return lambda: cvlib.error_rate(groups, method="sobol", n=DRAWS, rng=0), predicted


def a_fit(d):
    X, y = training_sample(groups_of(3, d), 2000, seed=0)
    return lambda: cvlib.Groups.fit(X, y), work.work_per_refit(len(y), 3, d)


STEPS = {
    "all pairs of five groups": pairs,
    "the Bayes error of three groups": three_groups,
    "their confusion matrix": confusion_of_three,
    "as many groups in a plane": groups_in_a_plane,
    "posterior draws": draws,
    "Sobol draws": sobol_draws,
    "a fit to 6,000 rows": a_fit,
}


def ratio(call, predicted):
    return min(timeit.repeat(call, number=1, repeat=3)) / (predicted / work.SECOND)


def main():
    print("| step |", " | ".join(f"{d} features" for d in FEATURES), "|")
    print("|---" + "|--:" * len(FEATURES) + "|")
    ratios = []
    for name, step in STEPS.items():
        ratios.append([ratio(*step(d)) for d in FEATURES])
        print(f"| {name} |", " | ".join(f"{each:.1f}" for each in ratios[-1]), "|")
    print(f"\nThe median is {np.median(ratios):.1f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cvlib.AccuracyWarning)
    with joblib.parallel_config(n_jobs=1), threadpool_limits(1):
        main()
