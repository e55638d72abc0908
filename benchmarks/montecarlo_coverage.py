"""How often the 95% intervals of cvlib.montecarlo cover a known mean."""

import warnings

import numpy as np

from cvlib import AccuracyWarning, montecarlo

RUNS = 1000
SIZES = (30, 500, 5000)


def uniform_control(n, rng):
    u = rng.random(n)
    return montecarlo.control_variates(np.exp(u), u, 0.5)


def lognormal_control(n, rng):
    x = rng.standard_normal(n)
    return montecarlo.control_variates(np.exp(x), x, 0)


def five_controls(n, rng):
    x = rng.standard_normal((n, 6))
    return montecarlo.control_variates(x.sum(axis=1), x[:, :5], np.zeros(5))


def antithetic(n, rng):
    u = rng.random(n // 2)
    return montecarlo.antithetic(np.exp, u, 1 - u)


def stratified(n, rng):
    def fifth(stratum, size, rng):
        return (stratum + rng.random(size)) / 5

    return montecarlo.stratified(np.exp, fifth, [0.2] * 5, n=n, allocation="optimal", rng=rng)


def shifted_proposal(n, rng):
    x = rng.normal(6, 1, n)
    return montecarlo.importance_sampling(x > 6, -(x**2) / 2, -((x - 6) ** 2) / 2)


def narrow_proposal(n, rng):
    x = rng.normal(0, 0.5, n)
    return montecarlo.importance_sampling(x**2, -(x**2) / 2, np.log(2) - 2 * x**2)


def stein_normal(n, rng):
    x = rng.standard_normal(n)
    return montecarlo.stein(np.cos(x), x, np.negative)


def stein_least_squares(n, rng):
    x = rng.standard_normal(n)
    return montecarlo.stein(np.cos(x), x, np.negative, fit="ls")


def stein_exponential(n, rng):
    x = rng.exponential(size=n)
    return montecarlo.stein(np.cos(x), x, lambda x: -np.ones_like(x), support=(0, np.inf))


PROBLEMS = {
    "control variates: exp(U), control U": (uniform_control, np.e - 1),
    "control variates: exp(Z), control Z": (lognormal_control, np.exp(0.5)),
    "control variates: five normal controls": (five_controls, 0),
    "antithetic: exp(U)": (antithetic, np.e - 1),
    "stratified, optimal: exp(U)": (stratified, np.e - 1),
    "importance: P(Z > 6)": (shifted_proposal, 9.865876450377e-10),
    "importance: infinite variance": (narrow_proposal, 1),
    "Stein: cos(Z)": (stein_normal, np.exp(-0.5)),
    "Stein by LS: cos(Z)": (stein_least_squares, np.exp(-0.5)),
    "Stein: cos(X), X exponential": (stein_exponential, 0.5),
}


def cell(estimator, truth, n, rng):
    covered = warned = 0
    for _ in range(RUNS):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            low, high = estimator(n, rng).confidence_interval()
        covered += low <= truth <= high
        warned += bool(caught)
    return f"{covered / RUNS:.1%}" + (f" ({warned / RUNS:.1%} warn)" if warned else "")


def main():
    rng = np.random.default_rng(1999)
    print("| problem | " + " | ".join(f"n = {n}" for n in SIZES) + " |")
    print("|---" * (len(SIZES) + 1) + "|")
    for name, problem in PROBLEMS.items():
        print(f"| {name} | " + " | ".join(cell(*problem, n, rng) for n in SIZES) + " |")


if __name__ == "__main__":
    main()
