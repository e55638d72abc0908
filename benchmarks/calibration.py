"""What `assess` says of the Bayes error, on normal samples whose truth is known.

    python benchmarks/calibration.py [fixed|random|both] [SAMPLES] [FIRST SEED]

Each design is a set of normal groups and their rows. In some the groups' counts are fixed and the
priors given. In the others the counts are drawn at random and the priors estimated, as they are by
default; a draw that leaves a group too few rows for an estimate is drawn again. Some designs have
groups that coincide, or nearly. The random designs mix all of these.

With 200 samples a coverage is good to about 1.5 points. The samples are stratified by their
separation, which steadies the median.

The targets are a median within 15% of the true Bayes error, a coverage of at least 90% for its 95%
interval and for the limit that assumes no model, and the normal model's figure given for at least
85% of the samples.
"""

import sys
import time

import joblib
import numpy as np
from problems import fitted, random_groups

import cvlib
from cvlib._data.separation import bhattacharyya, pair_weights, separation

RUNS, RANDOM_DESIGNS = 200, 16
FIRST_SEED = 200  # the designs from 100 to 115 served to develop the method
STRATUM = 10


def spheres(d, positions, priors=None, variances=None):
    """Return spherical groups whose means lie on a line."""
    variances = np.ones(len(positions)) if variances is None else np.array(variances)
    means = np.outer(positions, np.eye(d)[0])
    return cvlib.Groups(means, variances[:, None, None] * np.eye(d), priors)


def fixed_designs():
    """Return each design's groups, and its rows per group; with "drawn", those are their means."""
    return {
        "simulation 1": (cvlib.paper.simulation(1), 30),
        "simulation 2": (cvlib.paper.simulation(2), 30),
        "iris model": (fitted("iris"), 20),
        "wine model": (fitted("wine"), [59, 71, 48]),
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


def some_counts(groups, counts, drawn, rng):
    while drawn:
        found = rng.multinomial(np.sum(counts), groups.priors)
        if found.min() >= max(2 * groups.dimension, groups.dimension + 4):
            return found
    return counts


def samples(groups, counts, drawn, runs, rng):
    """Yield each sample as its groups' rows, stratified by their separation."""
    factors, seeds = (
        np.linalg.cholesky(groups.covariances),
        rng.integers(2**62, size=runs * STRATUM),
    )

    def draw(seed):
        rng = np.random.default_rng(seed)
        parts = zip(groups.means, factors, some_counts(groups, counts, drawn, rng), strict=True)
        return [mean + rng.standard_normal((n, len(mean))) @ factor.T for mean, factor, n in parts]

    def distances(parts):
        means = np.array([rows.mean(axis=0) for rows in parts])
        return bhattacharyya(means, np.array([np.atleast_2d(np.cov(rows.T)) for rows in parts]))

    weights = pair_weights(bhattacharyya(groups.means, groups.covariances), groups.priors)
    order = np.argsort([separation(distances(draw(seed)), weights) for seed in seeds])
    for stratum in seeds[order].reshape(runs, STRATUM):
        yield draw(rng.choice(stratum))


def trial(groups, counts, drawn, runs, rng):
    """Return each sample's estimate, its 95% limits, whether it is given, and the upper limit."""
    results, priors = [], None if drawn else groups.priors
    for parts in samples(groups, counts, drawn, runs, rng):
        y = np.repeat(range(len(parts)), [*map(len, parts)])
        found = cvlib.assess(
            np.vstack(parts), y, priors=priors, error_options={"rtol": 0.3}, rng=rng
        )
        bayes, at_most = found.bayes_error, found.to_dict()["bayes_error_at_most"]
        results.append(
            (bayes.value, *bayes.confidence_interval(), found.normal_model_fits, at_most)
        )
    return np.array(results, dtype=float).T


def row(name, runs, groups, counts, drawn=None):
    start, counts = time.process_time(), np.broadcast_to(counts, len(groups))
    truth = cvlib.error_rate(groups, rtol=0.001, rng=0).value
    values, low, high, given, at_most = trial(groups, counts, drawn, runs, np.random.default_rng(0))
    bias, given = np.median(values) / truth - 1, np.mean(given == 1)
    covered = np.mean((low <= truth * (1 + 1e-9)) & (truth * (1 - 1e-9) <= high))
    bounded = np.mean(truth * (1 - 1e-9) <= at_most)
    targets = abs(bias) <= 0.15, covered >= 0.9, given >= 0.85, bounded >= 0.9
    marks = ["" if met else " ✗" for met in targets]
    rows = " to ".join(map(str, sorted({counts.min(), counts.max()}))) + ", drawn" * bool(drawn)
    return (
        f"| {name} | {len(groups)} | {groups.dimension} | {rows} | {100 * truth:.3g}% "
        f"| {bias:+.0%}{marks[0]} | {100 * np.median(low):.3g}% to {100 * np.median(high):.3g}% "
        f"| {covered:.1%}{marks[1]} | {given:.0%}{marks[2]} | {bounded:.0%}{marks[3]} "
        f"| {(time.process_time() - start) / runs:.2f} |"
    )


def main(part="both", runs=RUNS, first=FIRST_SEED):
    designs = {} if part == "random" else fixed_designs()
    if part != "fixed":
        seeds = range(int(first), int(first) + RANDOM_DESIGNS)
        designs |= {f"random {seed}": random_design(seed) for seed in seeds}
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
