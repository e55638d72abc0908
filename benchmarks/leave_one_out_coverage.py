"""How often leave_one_out's 95% interval holds the true error of the rule fitted to all rows.

Give `fixed`, `random`, `subjects` or `shrinkage` to run one part, and after `random` the number of
designs. The last two are about `cvlib.assess`.

- `fixed`: 12 designs of spherical groups, 500 runs each, beside the plain binomial interval.
- `random`: 200 designs with 2 to 20 groups of equal or unequal size, 1 to 60 features, and
  separations from 0.5 to 12 standard deviations; 20 runs each. None of them was used to set the
  interval's constants. Rows per feature are those of the smallest group.
- `subjects`: LDA for two groups in three dimensions, with 6 or 20 subjects of 20 rows; 200 runs
  each, beside leaving out single rows. The interval is conservative, because it allows for a kind
  of subject that the sample lacks.
- `shrinkage`: two groups with correlated features and shrinkage="auto"; 100 runs each. A cell has
  the mean leave-one-out error less the true error of the rule with that shrinkage, its standard
  error, and the coverage. A negative figure would flatter the rule.
"""

import itertools
import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy import stats

import cvlib
from cvlib._data.data import checked_data
from cvlib._data.validation import cross_validate

RUNS = 500
DESIGNS, RUNS_PER_DESIGN = 200, 20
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
    (4, 20, (41, 41)),
    (6, 50, (75, 75)),
    (10, 50, (55, 55)),
]


def left_out(X, y, rule, **options):
    """Return the result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return cvlib.leave_one_out(X, y, rule, **options), bool(caught)


def coverage(distance, d, counts, rule, rng):
    """Return the coverage of our interval and of the plain binomial one, and a star if warned."""
    g = len(counts)
    y = np.repeat(range(g), counts)
    means = distance * np.outer(range(g), np.eye(d)[0])
    truth = cvlib.Groups(means, [np.eye(d)] * g, np.array(counts) / len(y))
    covered = []
    for X in rng.standard_normal((RUNS, len(y), d)) + means[y]:
        exact = 1 - 1 / g  # of any rule, when groups of one size are the same
        if distance:
            exact = cvlib.error_rate(truth, getattr(cvlib, rule)(cvlib.Groups.fit(X, y))).value
        result, warned = left_out(X, y, rule)
        plain = stats.binomtest(round(result.value * len(y)), len(y)).proportion_ci()
        covered.append([a <= exact <= b for a, b in (result.confidence_interval(), plain)])
    return *np.mean(covered, axis=0), "*" * warned


def fixed_designs():
    rng = np.random.default_rng(0)
    print(f"Coverage in {RUNS} runs; the plain binomial interval's is in brackets.")
    print("A star marks an `AccuracyWarning`.\n")
    print("| distance | features | rows | QDA | LDA | projection |")
    print("|---:|---:|---:|---:|---:|---:|")
    for distance, d, counts in CASES:
        cells = ["{:.1%} ({:.1%}){}".format(*coverage(distance, d, counts, r, rng)) for r in RULES]
        print(f"| {distance} | {d} | {' + '.join(map(str, counts))} | {' | '.join(cells)} |")
    print()


def random_design(rng):
    """Return groups, their rows and the options of the fit. Most have few rows per feature."""
    while True:
        g, d = rng.choice([2, 2, 2, 3, 3, 4, 6, 10, 20]), int(61 ** rng.random())
        shrinkage = rng.choice([0, rng.choice([0.01, 0.1, 0.3, 0.5, 1])])
        fewest = (2 if shrinkage else d + 1) + (6 * d + 30) ** rng.random()
        counts = (fewest * np.exp(rng.uniform(0, rng.choice([0, 0.5, 1.5]), g))).astype(int)
        if counts.sum() * g * d**2 < 4e6:  # to save time
            break
    means = rng.normal(size=(g, d)) * 0.5 * 24 ** rng.random() / np.sqrt(2 * d)
    unlike = rng.choice([0, 0.3, 0.8]) / np.sqrt(d)
    factors = np.eye(d) + unlike * rng.normal(size=(g, d, d)) / 2
    factors *= np.exp(unlike * rng.normal(size=(g, 1, 1)))
    priors = np.full(g, 1 / g) if rng.random() < 0.3 else None
    shares = counts / counts.sum() if priors is None else priors
    mixing = np.eye(d) + rng.choice([0, 0.7]) * rng.normal(size=(d, d)) / np.sqrt(d)
    groups = cvlib.Groups(means, factors @ factors.mT, shares).project(mixing)
    return groups, counts, {"priors": priors, "shrinkage": shrinkage}


def draw(groups, counts, rng):
    parts = zip(groups.means, groups.covariances, counts, strict=True)
    X = np.vstack([rng.multivariate_normal(*part, method="cholesky") for part in parts])
    return X, np.repeat(range(len(groups)), counts)


def random_designs(designs):
    """The truth is a count on 20 times as many new rows, whose noise costs about half a point."""
    families = defaultdict(list)
    for seed in range(designs):
        rng = np.random.default_rng(seed)
        groups, counts, options = random_design(rng)
        new_X, new_y = draw(groups, np.maximum(20 * counts, 2000 // len(groups)), rng)
        weights = (groups.priors / np.bincount(new_y))[new_y]
        runs = defaultdict(list)
        for _ in range(RUNS_PER_DESIGN):
            X, y = draw(groups, counts, rng)
            fitted = cvlib.Groups.fit(X, y, **options)
            for rule in RULES:
                truth = weights @ (getattr(cvlib, rule)(fitted).predict(new_X) != new_y)
                try:
                    result, warned = left_out(X, y, rule, **options)
                except ValueError:  # d + 1 rows are now and then too nearly singular to be fitted
                    continue
                low, high = result.confidence_interval()
                runs[rule, warned].append(low <= truth <= high + 1e-12)
        per_feature = "up to 4" if counts.min() <= 4 * groups.dimension else "over 4"
        for (rule, warned), covered in runs.items():
            family = warned, RULES.index(rule), bool(options["shrinkage"]), per_feature
            families[family].append(np.mean(covered))
    print(f"Coverage in {designs} random designs, with {RUNS_PER_DESIGN} runs of each.\n")
    print("| rule | shrinkage | rows per feature | warned | designs | coverage | standard error |")
    print("|---|---|---|---|---:|---:|---:|")
    for (warned, rule, shrunk, per_feature), covered in sorted(families.items()):
        name, answers = ("QDA", "LDA", "projection")[rule], ("no", "yes")
        print(
            f"| {name} | {answers[shrunk]} | {per_feature} | {answers[warned]} | {len(covered)} "
            f"| {np.mean(covered):.1%} | {stats.sem(covered):.1%} |"
        )


def subject_designs(runs=200):
    """Two groups in 3 dimensions. Each subject shifts its 20 rows, of one group or of both."""
    rng, d = np.random.default_rng(0), 3
    print(f"Coverage for LDA in {runs} runs; in brackets, that of leaving out single rows.\n")
    print("| subjects | groups per subject | distance | variance between subjects | coverage |")
    print("|---:|---:|---:|---:|---:|")
    for count, each, distance, between in itertools.product((6, 20), (1, 2), (1, 4), (0.1, 0.8)):
        subjects = np.repeat(range(count), 20)
        y = (subjects if each == 1 else np.arange(len(subjects))) % 2
        truth = cvlib.Groups(np.outer([0, distance], np.eye(d)[0]), [np.eye(d)] * 2)
        covered = []
        for _ in range(runs):
            X = truth.means[y] + rng.normal(0, (1 - between) ** 0.5, (len(y), d))
            X += rng.normal(0, between**0.5, (count, d))[subjects]
            exact = cvlib.error_rate(truth, cvlib.lda(cvlib.Groups.fit(X, y))).value
            results = [
                cross_validate(checked_data(X, y, units, None, None), "lda", 0)
                for units in (subjects, None)
            ]
            intervals = (result.error.confidence_interval() for result in results)
            covered.append([low <= exact <= high for low, high in intervals])
        rates = "{:.1%} ({:.1%})".format(*np.mean(covered, axis=0))
        print(f"| {count} | {each} | {distance} | {between} | {rates} |")
    print()


def chosen_shrinkage(runs=100):
    """The truth is the error, on 1,000 new rows, of the rule with the shrinkage that was chosen."""
    rng = np.random.default_rng(0)
    print(f"Mean leave-one-out error less the true error in {runs} runs, and the coverage.\n")
    print("| rows per group | features | distance | QDA | LDA |")
    print("|---:|---:|---:|---:|---:|")
    for rows, d, distance in (10, 5, 0), (10, 5, 2), (15, 40, 0), (15, 40, 3), (10, 200, 5):
        covariance = 0.7 ** np.abs(np.subtract.outer(range(d), range(d)))
        shift = distance * np.linalg.cholesky(covariance).sum(axis=1) / d**0.5
        groups, cells = cvlib.Groups([0 * shift, shift], [covariance] * 2), defaultdict(list)
        for _ in range(runs):
            test = draw(groups, [500, 500], rng)
            data = checked_data(*draw(groups, [rows, rows], rng), None, test, None)
            for rule in "qda", "lda":
                trial = cross_validate(data, rule, "auto")
                (low, high), truth = trial.error.confidence_interval(), trial.test_error.value
                cells[rule].append((trial.error.value - truth, low <= truth <= high))
        words = (
            f"{np.mean(gaps):+.1%} ± {stats.sem(gaps):.1%}, {np.mean(covered):.0%}"
            for gaps, covered in map(np.transpose, cells.values())
        )
        print(f"| {rows} | {d} | {distance} | {' | '.join(words)} |")


if __name__ == "__main__":
    part, *size = sys.argv[1:] or ["all"]
    parts = {
        "fixed": fixed_designs,
        "random": lambda: random_designs(int(size[0]) if size else DESIGNS),
        "subjects": subject_designs,
        "shrinkage": chosen_shrinkage,
    }
    for name in parts if part == "all" else [part]:
        parts[name]()
