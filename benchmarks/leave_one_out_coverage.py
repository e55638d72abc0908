"""How often leave_one_out's 95% interval holds the exact error of the rule fitted to all rows."""

import numpy as np
from scipy import stats

import cvlib

RUNS = 500
RULES = ("qda", "lda", "projection")
# The distance between neighbouring means, the features, and the rows of each group.
CASES = [
    (0, 1, (100, 100)),
    (0, 2, (30, 30)),
    (0, 2, (20, 20, 20)),
    (0.5, 2, (50, 50)),
    (0.5, 2, (20, 80)),
    (1, 5, (30, 30)),
    (1, 10, (20, 20)),
    (2, 2, (30, 30)),
    (5, 2, (30, 30)),
]


def coverage(distance, d, counts, rule, rng):
    """Return the shares of runs covered by our interval and by the plain binomial one."""
    g = len(counts)
    y = np.repeat(range(g), counts)
    means = distance * np.outer(range(g), np.eye(d)[0])
    truth = cvlib.Groups(means, [np.eye(d)] * g, np.array(counts) / len(y))
    covered = []
    for X in rng.standard_normal((RUNS, len(y), d)) + means[y]:
        exact = 1 - 1 / g  # of any rule, when groups of one size are the same
        if distance:
            exact = cvlib.error_rate(truth, getattr(cvlib, rule)(cvlib.Groups.fit(X, y))).value
        result = cvlib.leave_one_out(X, y, rule)
        plain = stats.binomtest(round(result.value * len(y)), len(y)).proportion_ci()
        covered.append([a <= exact <= b for a, b in (result.confidence_interval(), plain)])
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print(f"Coverage in {RUNS} runs; the plain binomial interval's is in brackets.\n")
    print("| distance | features | rows | QDA | LDA | projection |")
    print("|---:|---:|---:|---:|---:|---:|")
    for distance, d, counts in CASES:
        cells = ["{:.1%} ({:.1%})".format(*coverage(distance, d, counts, r, rng)) for r in RULES]
        print(f"| {distance} | {d} | {' + '.join(map(str, counts))} | {' | '.join(cells)} |")
