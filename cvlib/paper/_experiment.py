"""The replicated experiment of the paper's section 4, and the time that its steps take.

A sample has N points from every group, whatever the priors. The priors weight the groups instead,
so that a rule's error rate on a sample is

    error = Σ πᵢ (the points of group i that it misclassifies) / N.

An experiment takes W samples, and is repeated V times. On each sample we record QDA's error rate
and those of the controls. Arrays of samples have the shape (count, g, N, d).

References
----------
Chapter "Simulations", section "The experiment".
Weihs, Calzolari and Röhl (1999), §4.1 for known densities, and §4.2 for estimated ones.
"""

from collections.abc import Callable, Sequence
from functools import partial
from timeit import timeit

import numpy as np

from cvlib._chunks import one_blas_thread, run_chunks
from cvlib._fit import Moments, summarise
from cvlib._groups import Groups, densities
from cvlib._leave_one_out.downdates import Downdates
from cvlib._rates.error_rate import error_rate
from cvlib._rates.sampling.samplers import outscoring
from cvlib._rules import Rule, lda, projection, qda, require_groups
from cvlib._types import Array, Seed, as_count, as_generator
from cvlib.paper._published import published_mean, published_projection
from cvlib.paper._results import Control, Experiment

_LEFT_OUT_RULES = ("qda", "lda", "projection_as_published")


def replicate(
    groups: Groups,
    *,
    N: int = 100,
    W: int = 100,
    V: int = 100,
    densities: str = "known",
    rng: Seed = None,
) -> Experiment:
    """Draw V x W samples, and record QDA's error rate on each beside those of its controls.

    The samples are drawn in seeded chunks and then forgotten, so the result does not depend on
    the number of workers, and memory holds five numbers per sample.

    Parameters
    ----------
    groups : Groups
        Where the samples come from. The priors enter the rules and weight the groups' errors.
    N, W, V : int
        Points from each group in a sample, samples per experiment, and repeats of the experiment.
    densities : {"known", "estimated"}
        With "estimated", the error rates are by leave-one-out: all but the priors is refitted.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Experiment
        With both procedures, corrected and as published.

    Notes
    -----
    A rule's leave-one-out error has no exact mean, so with estimated densities no constant that
    we can compute makes the published controls unbiased. The corrected controls are therefore
    always the LDA and projection rules of `groups` itself. They leave the estimate unbiased for
    the expected leave-one-out error of QDA, and are open only to someone who knows `groups`.

    Where LDA's error has no exact integral, its mean is estimated apart from the samples. That
    error is shared by all of them, and is included in the standard errors of bias and estimate.

    Examples
    --------
    >>> from cvlib.paper import simulation
    >>> experiment = replicate(simulation(1), V=10, rng=1)
    >>> print(f"{experiment.errors.std():.3f} {experiment.estimates(1).std():.3f}")
    0.025 0.006
    """
    N, W, V = checked_sizes(require_groups(groups), N, W, V, densities)
    for_samples, for_means = as_generator(rng).spawn(2)
    controls = [lda(groups), projection(groups)]
    if densities == "known":
        measure = partial(_known, groups, N, [qda(groups), published_projection(groups), *controls])
        errors, published2, *corrected = repeat(measure, block_size(groups, N), (V, W), for_samples)
        published = [corrected[0], published2]
    else:
        measure = partial(_estimated, groups, N, controls)
        rates = repeat(measure, block_size(groups, N), (V, W), for_samples)
        errors, published, corrected = rates[0], list(rates[1:3]), list(rates[3:])

    found = {}
    for k, rule in enumerate(controls):
        found[k + 1, False] = Control(corrected[k], error_rate(groups, rule, rng=for_means))
        found[k + 1, True] = Control(published[k], published_mean(groups, k + 1, rng=for_means))
    return Experiment(errors, found)


def checked_densities(densities: str) -> str:
    """Return `densities`, having checked it."""
    if densities not in ("known", "estimated"):
        raise ValueError(f'densities must be "known" or "estimated", not {densities!r}.')
    return densities


def checked_sizes(groups: Groups, N: int, W: int, V: int, densities: str) -> tuple[int, int, int]:
    """Return N, W and V as integers. A correlation of fewer than three samples says nothing."""
    N, d = as_count(N, "N"), groups.dimension
    if checked_densities(densities) == "estimated" and d + 2 > N:
        raise ValueError(
            f"N must be at least {d + 2}, not {N}, to estimate a covariance of {d} features "
            "with one point left out."
        )
    return N, as_count(W, "W", minimum=3), as_count(V, "V")


def _known(
    groups: Groups, N: int, rules: Sequence[Rule], task: tuple[int, np.random.Generator]
) -> Array:
    """Return each fixed rule's error rate (rows) on `count` new samples (columns): §4.1."""
    count, rng = task
    rates = np.zeros((len(rules), count))
    step = block_size(groups, 1)  # a very large sample is never whole in memory
    for start in range(0, N, step):
        part = min(step, N - start)
        samples = draw(groups, part, count, rng)
        rates += [rule_errors(samples, groups.priors, rule) * (part / N) for rule in rules]
    return rates


def _estimated(
    groups: Groups, N: int, rules: Sequence[Rule], task: tuple[int, np.random.Generator]
) -> Array:
    """Return the three leave-one-out error rates of §4.2, and then the fixed rules' rates."""
    samples = draw(groups, N, *task)
    fixed = [rule_errors(samples, groups.priors, rule) for rule in rules]
    return np.array([*left_out_errors(samples, groups.priors, _LEFT_OUT_RULES), *fixed])


# Drawing many samples at once, and counting errors on each ----------------------------------------


_BLOCK = 2**19  # for memory: numbers in a working array


def draw(groups: Groups, N: int, count: int, rng: np.random.Generator) -> Array:
    """Return `count` samples."""
    normals = rng.standard_normal((count, len(groups), N, groups.dimension))
    return normals @ densities(groups).factors.mT + groups.means[:, None]


def rule_errors(samples: Array, priors: Array, rule: Rule) -> Array:
    """Return a fixed rule's error rate on each sample."""
    count, g, N, d = samples.shape
    scores = rule.scores(samples.reshape(-1, d)).T.reshape(g, count, g, N)
    missed = np.empty((count, g, N), dtype=bool)
    for k in range(g):  # as an argmax would decide, ties included, at a fraction of its cost
        missed[:, k] = outscoring(scores[:, :, k], k).any(axis=0)
    return miss_rates(missed, priors)


def moments_of(samples: Array) -> tuple[Moments, list[Array]]:
    """Return every sample's moments, and each group's residuals."""
    count, g, N, d = samples.shape
    return summarise(samples.reshape(count, -1, d), np.repeat(np.arange(g), N))


def left_out_errors(samples: Array, priors: Array, rules: Sequence[str]) -> list[Array]:
    """Return each named rule's leave-one-out error rate on each well-conditioned sample."""
    moments, residuals = moments_of(samples)
    fits, rates = Downdates(moments, priors), []
    for rule in rules:
        missed = [fits.scores(rule, k, r)[0].argmax(axis=1) != k for k, r in enumerate(residuals)]
        rates.append(miss_rates(np.stack(missed, axis=1), priors))
    return rates


def miss_rates(missed: Array, priors: Array) -> Array:
    """Return the error rates of samples, given which of their (count, g, N) points are missed."""
    return (np.count_nonzero(missed, axis=-1) * priors).sum(axis=-1) / missed.shape[-1]


def block_size(groups: Groups, N: int) -> int:
    """Return how many samples, or for N = 1 points per group, to work on at a time."""
    g, d = len(groups), groups.dimension
    return max(_BLOCK // (g * g * d * N), 1)


def repeat(
    measure: Callable[[tuple[int, np.random.Generator]], Array],
    size: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Return (k, V, W) rates from ``measure((count, rng))``, which gives (k, count) of them."""
    total = shape[0] * shape[1]
    counts = [min(size, total - start) for start in range(0, total, size)]
    tasks = zip(counts, rng.spawn(len(counts)), strict=True)
    rates = np.concatenate(run_chunks(measure, tasks, progress="Replicating"), axis=1)
    rates.setflags(write=False)
    return rates.reshape(-1, *shape)


# Timing, for the paper's claim that the procedures save time as well as variance ------------------


_ROUNDS = 4  # enough for one of them to be undisturbed


def costs(groups: Groups, *, N: int = 100, densities: str = "known") -> dict[str, float]:
    """Time each step of `replicate` on this machine, those for a sample on one core.

    Parameters
    ----------
    groups, N, densities
        As for `replicate`.

    Returns
    -------
    dict of str to float
        Seconds per sample for "naive", which draws it and counts QDA's errors; for "control1" and
        "control2", which count the errors of the corrected controls; and for "published1" and
        "published2". Then "mean1" and "mean2": seconds, paid once, for a control's expectation.

    Examples
    --------
    >>> from cvlib.paper import simulation
    >>> list(costs(simulation(1)))
    ['naive', 'control1', 'published1', 'control2', 'published2', 'mean1', 'mean2']
    """
    N = checked_sizes(require_groups(groups), N, 3, 1, densities)[0]
    count, rng = block_size(groups, N), np.random.default_rng(0)
    samples, priors = draw(groups, N, count, rng), groups.priors
    rules = [qda(groups), lda(groups), projection(groups)]
    fixed = [partial(rule_errors, samples, priors, rule) for rule in rules]
    refitted = [partial(left_out_errors, samples, priors, [rule]) for rule in _LEFT_OUT_RULES]
    counts = fixed if densities == "known" else refitted

    steps: dict[str, Callable[[], object]] = {
        "naive": lambda: (draw(groups, N, count, rng), counts[0]())
    }
    for k in (1, 2):
        steps[f"control{k}"], steps[f"published{k}"] = fixed[k], counts[k]
    # The steps take turns and the fastest round counts, so a busy spell favours none of them.
    with one_blas_thread():
        rounds = [
            [timeit(step, number=1) / count for step in steps.values()] for _ in range(_ROUNDS)
        ]
    seconds = dict(zip(steps, map(min, *rounds), strict=True))
    for k in (1, 2):
        mean = partial(error_rate, groups, rules[k], rng=0)
        seconds[f"mean{k}"] = min(timeit(mean, number=1), timeit(mean, number=1))
    return seconds
