"""What `assess` says of the Bayes error, on normal samples whose truth is known.

    python benchmarks/calibration.py [fixed|random|low-rank|all] [SAMPLES] [FIRST SEED]

Each design is a set of normal groups and their rows. In some the groups' counts are fixed and the
priors given. In the others the counts are drawn at random and the priors estimated, as they are by
default; a draw that leaves a group too few rows for an estimate is drawn again. Some designs have
groups that coincide, or nearly. The random designs mix all of these. In the low-rank ones, the
groups' covariances differ in few directions.

The coverage is that of all samples, whether or not they pass as normal. Mardia's tests take most
of the time, so they are run on the first tenth. With 400 samples a coverage is good to a point.

The target is a coverage of at least 93%, for the bracket and for the limit that assumes no model.
"""

import sys
import time
from contextlib import nullcontext
from unittest import mock

import joblib
import numpy as np
from problems import fitted, random_groups

import cvlib
from cvlib._data import least_error

RUNS, RANDOM_DESIGNS = 400, 16
FIRST_SEED = 200
TARGET = 0.93
ROUGHLY = {"method": "naive", "n": 100}  # for the uncorrected figure, which is not scored


def spheres(d, positions, priors=None, variances=None):
    """Return spherical groups whose means lie on a line."""
    variances = np.ones(len(positions)) if variances is None else np.array(variances)
    means = np.outer(positions, np.eye(d)[0])
    return cvlib.Groups(means, variances[:, None, None] * np.eye(d), priors)


def waveform():
    """Return normal groups with the moments of Breiman's waveform problem."""
    waves = [np.maximum(6.0 - abs(np.arange(1, 22) - peak), 0) for peak in (11, 15, 7)]
    pairs = [(waves[i], waves[j]) for i, j in ((0, 1), (0, 2), (1, 2))]
    covariances = [np.eye(21) + np.outer(a - b, a - b) / 12 for a, b in pairs]
    return cvlib.Groups([(a + b) / 2 for a, b in pairs], covariances)


def fixed_designs():
    """Return each design's groups, and its rows per group; with "drawn", those are their means."""
    return {
        "simulation 1": (cvlib.paper.simulation(1), 30),
        "simulation 2": (cvlib.paper.simulation(2), 30),
        "iris model": (fitted("iris"), 20),
        "wine model": (fitted("wine"), [59, 71, 48]),
        "waveform": (waveform(), 70),
        "waveform, more rows": (waveform(), 200),
        "two spheres": (spheres(20, [0, 2]), 60),
        "equal means": (spheres(8, [0, 0], variances=[1, 4]), 24),
        "on a line": (spheres(1, [0, 2]), 5),
        "near chance": (spheres(5, [0, 0.3]), 50),
        "identical": (spheres(3, [0, 0, 0]), 30),
        "tiny error": (spheres(4, [0, 9]), 400),
        "rare group": (spheres(5, [0, 2.5], [0.95, 0.05]), [380, 20]),
        "priors unlike rows": (spheres(5, [0, 2], [0.2, 0.8], [1, 2]), [200, 15]),
        "wide small groups": (spheres(3, [0, 4, 12], None, [1, 16, 16]), [300, 12, 12]),
        "eight in a row": (spheres(6, 2.5 * np.arange(8)), 18),
        "one far away": (spheres(5, [0, 2, 100]), 15),
        "fewest rows": (spheres(13, [0, 3]), 26),
        "forty features": (spheres(40, [0, 3]), 120),
        "a hundred features": (spheres(100, [0, 2]), 500),
        "thirty groups": (random_groups(4, 30, 5, 0.3, seed=4), 16),
        "drawn, a tenth": (spheres(2, [0, 1], [0.9, 0.1]), [270, 30], "drawn"),
        "drawn, a twentieth": (spheres(2, [0, 1.5], [0.95, 0.05]), [1900, 100], "drawn"),
        "drawn, identical": (spheres(3, [0, 0], [0.7, 0.3]), [140, 60], "drawn"),
        "drawn, identical halves": (spheres(10, [0, 0]), 200, "drawn"),
        "drawn, six identical": (spheres(2, [0] * 6), 100, "drawn"),
        "twins in a wider group": (spheres(10, [0, 0, 0], variances=[1, 1, 3]), 300),
        "near twins in a wider group": (spheres(10, [0, 0.6, 0], variances=[1, 1, 3]), 200),
        "triplets and another": (spheres(6, [0, 0, 0, 3]), 200),
        "near twins and another": (spheres(10, [0, 0.2, 2.2]), 200),
        "near twins on a line": (spheres(1, [0, 0.4, 3]), 40, "drawn"),
    }


def random_design(seed):
    """Return groups and their rows: 3 to 100 per feature, and most often few."""
    rng = np.random.default_rng(seed)
    g, d = rng.choice([2, 2, 3, 3, 4, 6, 10]), int(2 * 7 ** rng.random())
    groups = random_groups(d, g, 0.7 * 6 ** rng.random(), rng.choice([0, 0.2, 0.5]), rng)
    per_feature = 3 * 33 ** rng.random() ** 2 * rng.choice([1, 2, 8]) ** rng.random(g)
    counts = np.ceil(d * per_feature.clip(max=100)).astype(int)
    priors = [None, counts / counts.sum(), rng.dirichlet(np.full(g, 3))][rng.integers(3)]
    means, covariances = groups.means.copy(), groups.covariances.copy()
    if g > 2 and rng.random() < 0.5:  # the second group is the first, or nearly
        nearness = rng.choice([0, 0.3 * rng.random()])
        for moments in means, covariances:
            moments[1] = moments[0] + nearness * (moments[1] - moments[0])
    if rng.random() < 0.5:
        return cvlib.Groups(means, covariances, counts / counts.sum()), counts, "drawn"
    return cvlib.Groups(means, covariances, priors), counts


def low_rank_design(seed):
    """Return groups that each stretch one to three directions of their own, and their rows."""
    rng = np.random.default_rng([seed, 1])
    g, d = rng.choice([2, 2, 3, 4]), int(5 * 6 ** rng.random())
    means = rng.standard_normal((g, d)) * rng.uniform(0, 2) / np.sqrt(d)
    spikes = rng.standard_normal((g, d, rng.integers(1, 4))) * rng.uniform(1, 4) / np.sqrt(d)
    groups = cvlib.Groups(means, np.eye(d) + spikes @ spikes.mT)
    return groups, int(3 * d * 10 ** rng.random()), rng.choice([None, "drawn"])


def some_counts(groups, counts, drawn, rng):
    while drawn:
        found = rng.multinomial(np.sum(counts), groups.priors)
        if found.min() >= max(2 * groups.dimension, groups.dimension + 4):
            return found
    return counts


def sample(groups, counts, drawn, rng):
    counts = some_counts(groups, counts, drawn, rng)
    parts = zip(groups.means, groups.covariances, counts, strict=True)
    X = np.vstack([rng.multivariate_normal(*part, method="cholesky") for part in parts])
    return X, np.repeat(range(len(groups)), counts)


def trial(groups, counts, drawn, runs, rng):
    """Return each sample's estimate, its 95% limits, whether it is given, and the upper limit."""
    results, priors = [], None if drawn else groups.priors
    untested = mock.patch.object(least_error, "_shapes_p_value", return_value=1)
    for run in range(runs):
        X, y = sample(groups, counts, drawn, rng)
        is_tested = run < runs / 10
        with nullcontext() if is_tested else untested:
            found = cvlib.assess(X, y, priors=priors, error_options=ROUGHLY, rng=rng)
        bayes, at_most = found.bayes_error, found.to_dict()["bayes_error_at_most"]
        given = found.normal_model_fits if is_tested else np.nan
        results.append((bayes.value, *bayes.confidence_interval(), given, at_most))
    return np.array(results, dtype=float).T


def row(name, runs, groups, counts, drawn=None):
    start, counts = time.process_time(), np.broadcast_to(counts, len(groups))
    truth = cvlib.error_rate(groups, rtol=0.001, rng=0).value
    values, low, high, given, at_most = trial(groups, counts, drawn, runs, np.random.default_rng(0))
    covered = np.mean((low <= truth * (1 + 1e-9)) & (truth * (1 - 1e-9) <= high))
    bounded = np.mean(truth * (1 - 1e-9) <= at_most)
    marks = ["" if share >= TARGET else " ✗" for share in (covered, bounded)]
    rows = " to ".join(map(str, sorted({counts.min(), counts.max()}))) + ", drawn" * bool(drawn)
    return (
        f"| {name} | {len(groups)} | {groups.dimension} | {rows} | {100 * truth:.3g}% "
        f"| {np.median(values) / truth - 1:+.0%} "
        f"| {100 * np.median(low):.3g}% to {100 * np.median(high):.3g}% "
        f"| {covered:.1%}{marks[0]} | {np.nanmean(given):.0%} | {bounded:.1%}{marks[1]} "
        f"| {(time.process_time() - start) / runs:.2f} |"
    )


def main(part="all", runs=RUNS, first=FIRST_SEED):
    seeds = range(int(first), int(first) + RANDOM_DESIGNS)
    parts = {
        "fixed": fixed_designs(),
        "random": {f"random {seed}": random_design(seed) for seed in seeds},
        "low-rank": {f"low rank {seed}": low_rank_design(seed) for seed in seeds},
    }
    designs = {}
    for name in parts if part == "all" else [part]:
        designs |= parts[name]
    print(f"{runs} samples of each design. A cross marks a missed target.\n")
    print(
        "| design | groups | features | rows per group | Bayes error | median's bias "
        "| median limits | coverage | figure given | limit holds | CPU seconds |"
    )
    print("|---|" + "--:|" * 10)
    jobs = (joblib.delayed(row)(name, int(runs), *design) for name, design in designs.items())
    for line in joblib.Parallel(n_jobs=-1, return_as="generator")(jobs):
        print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
