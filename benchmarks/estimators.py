"""Speed of error_rate(groups) at rtol=1e-3 against the baseline: python benchmarks/estimators.py

Speed-up is variance times wall time of the baseline over ours, set-up and pilot included, with
each variance taken across seeds. The cautious figure puts our own error bar in place of our
variance; it differs where that bar is mostly an allowance for errors that no draw met.
"""

import time

import numpy as np
from problems import baseline, without_exact_answer

import cvlib

SEEDS = range(200)  # a variance from these is good to about 10%
BASELINE_DRAWS = 50_000


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def main():
    print("| problem | exact Bayes error | time |\n|---|---|---|")
    for number in 1, 2, 3:
        runs = [timed(cvlib.error_rate, cvlib.paper.simulation(number)) for _ in range(21)]
        seconds = np.median([seconds for _, seconds in runs])
        print(f"| simulation {number} | {runs[0][0].value:.11f} | {1e3 * seconds:.1f} ms |")

    print(
        "\n| problem | error | chosen | draws | time | speed-up | cautious |\n" + "|---" * 7 + "|"
    )
    for name, groups in without_exact_answer().items():
        ours, theirs = [], []
        for seed in SEEDS:
            ours.append(timed(cvlib.error_rate, groups, rtol=1e-3, rng=seed))
            theirs.append(timed(baseline, groups, BASELINE_DRAWS, np.random.default_rng(seed)))
        results, seconds = zip(*ours, strict=True)
        counted, baseline_seconds = np.transpose(theirs)
        values = [result.value for result in results]
        affordable = counted.var(ddof=1) * baseline_seconds.mean() / np.mean(seconds)
        claimed = np.mean([result.standard_error**2 for result in results])
        print(
            f"| {name} | {np.mean(values):.5g} | {results[0].method} "
            f"| {np.mean([result.n for result in results]):,.0f} | {1e3 * np.mean(seconds):.0f} ms "
            f"| {affordable / np.var(values, ddof=1):.3g} | {affordable / claimed:.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
