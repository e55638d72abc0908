"""The four answers of `assess`, scored on real tables.

    python benchmarks/real_data.py FOLDER [odd|even|all] [SAMPLES]

FOLDER holds CSV files, perhaps gzipped, each with numeric features and a column "group". "odd" and
"even" take every other file in the order of their names. The methods were developed on the odd ones
of twenty public data sets, and the book reports on the even ones.

Each whole table is assessed once. Then SAMPLES samples are drawn in the table's group shares, with
25 and with 80 rows in the smallest group, if that leaves two thirds of the rows. Each is assessed,
and judged on the rows that are left:

- *How often?* The interval should cover the rule's error on the remaining rows.
- *Which rule?* The loss is the chosen rule's error there, less the better rule's.
- *How good?* The least cross-validated error of extra trees, a support vector machine, LDA and QDA
  on the whole table stands in for the Bayes error. A statement is contradicted if that lies more
  than two of its standard errors outside it. The stand-in is itself only an upper bound, so a limit
  that is "too low" is evidence and not proof. The advice to try a flexible classifier is right if
  extra trees or the support vector machine, fitted to the sample, beat both rules.
- *More rows?* The truth is the mean error of the rule fitted to many samples of the same size, and
  to as many of twice that size. The level's error is the forecast less the latter, and the gain's
  is that of each sample's own forecast against the mean gain.
"""

import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn import discriminant_analysis, ensemble, model_selection, pipeline, preprocessing, svm

import cvlib
from cvlib._data.data import checked_data
from cvlib._data.validation import cross_validate_all

SIZES, SAMPLES, PAIRS = (25, 80), 20, 100
RULES = "lda", "qda"


def flexible_models():
    return [
        ensemble.ExtraTreesClassifier(100, min_samples_leaf=2, random_state=0),
        pipeline.make_pipeline(preprocessing.StandardScaler(), svm.SVC(C=3)),
    ]


def stand_in(X, y):
    """Return the least cross-validated error, and its standard error."""
    ours = cvlib.assess(X, y).errors
    lda = discriminant_analysis.LinearDiscriminantAnalysis()
    folds = model_selection.StratifiedKFold(5, shuffle=True, random_state=0)
    scores = (model_selection.cross_val_score(m, X, y, cv=folds) for m in [*flexible_models(), lda])
    least = min(ours["qda"].value, *(1 - each.mean() for each in scores))
    return least, np.sqrt(max(least, 1 / len(y)) * (1 - least) / len(y))


def split(rng, y, counts):
    """Return a sample's rows, as many again, and the rest."""
    parts = [
        np.split(rng.permutation(np.flatnonzero(y == k)), [n, 2 * n]) for k, n in enumerate(counts)
    ]
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def true_errors(X, y, rows, rest):
    trials = cross_validate_all(
        checked_data(X[rows], y[rows], None, (X[rest], y[rest]), None), None
    )
    return np.array([trials[rule].test_error.value for rule in RULES])


def mean_errors(rng, X, y, counts):
    """Return each rule's mean error with `counts` rows, and with twice as many."""
    pairs = []
    for _ in range(PAIRS):
        rows, more, rest = split(rng, y, counts)
        rest = rng.permutation(rest)[:1500]
        pairs.append([true_errors(X, y, each, rest) for each in (rows, np.r_[rows, more])])
    return np.mean(pairs, axis=0)


def score_sample(rng, X, y, counts, least, noise, now, doubled):
    rows, more, rest = split(rng, y, counts)
    rest = np.r_[more, rest]
    result = cvlib.assess(X[rows], y[rows], test=(X[rest], y[rest]), rng=rng)
    found, said = result.to_dict(), " ".join(repr(result).split())
    tested = {rule: found["test_errors"][rule] for rule in RULES}
    low, high = found["leave_one_out_intervals"][result.rule]
    bayes = found["corrected_bayes_interval"] if found["normal_model_fits"] else [0, 1]
    limit_fails = found["bayes_error_at_most"] < least - 2 * noise
    normal_fails = bayes[0] > least + 2 * noise or bayes[1] < least - 2 * noise
    scores = {
        "covered": low <= tested[result.rule] <= high,
        "loss": tested[result.rule] - min(tested.values()),
        "contradicted": limit_fails or normal_fails,
        "limit contradicted": limit_fails,
        "normal figure given": bool(found["normal_model_fits"]),
        "normal figure contradicted": normal_fails if found["normal_model_fits"] else np.nan,
        "flexible advised": "will probably beat both" in said,
        "copies": "are copies of" in said,
        "verdict": said.split("Would more rows help? ")[1].split(".")[0],
        "true gain": (now.min() - doubled.min()) / max(now.min(), 0.01),
    }
    if scores["flexible advised"]:
        models = (model.fit(X[rows], y[rows]) for model in flexible_models())
        best = min(1 - model.score(X[rest], y[rest]) for model in models)
        scores["flexible right"] = best < min(tested.values())
    for k, rule in enumerate(RULES if found["forecast_errors"] else ()):
        forecast = found["forecast_errors"][rule]
        scores[f"{rule} level"] = forecast - doubled[k]
        scores[f"{rule} gain"] = found["leave_one_out"][rule] - forecast - (now[k] - doubled[k])
    return scores


def score_table(path, samples):
    """Return what was said of the whole table, and a row of scores for each sample."""
    table, rng = pd.read_csv(path), np.random.default_rng(0)
    X, y = table.drop(columns="group").to_numpy(float), pd.factorize(table["group"])[0]
    with warnings.catch_warnings(action="ignore"):  # of scikit-learn, about collinear features
        least, noise = stand_in(X, y)
        found, name = cvlib.assess(X, y).to_dict(), path.name.split(".")[0]
        whole = {
            "table": name,
            "LDA": found["leave_one_out"]["lda"],
            "QDA": found["leave_one_out"]["qda"],
            "neighbours": found["neighbours_error"],
            "at most": found["bayes_error_at_most"],
            "stand-in": least,
            "normal": bool(found["normal_model_fits"]),
            "copies": any("are copies of" in warning for warning in found["warnings"]),
            "four answers": bool(found["bayes_error_at_most"] and found["forecast_errors"]),
        }
        scores = []
        for size in SIZES:
            counts = np.rint(np.bincount(y) * size / np.bincount(y).min()).astype(int)
            if 3 * counts.sum() <= len(y):
                truth = least, noise, *mean_errors(rng, X, y, counts)
                design = {"table": name, "size": size}
                scores += [design | score_sample(rng, X, y, counts, *truth) for _ in range(samples)]
    return whole, scores


def report(wholes, scores):
    print(wholes.to_string(index=False, float_format="{:.1%}".format), end="\n\n")
    by_design = scores.drop(columns="verdict").groupby(["table", "size"]).mean()
    shown = ["contradicted", "normal figure given", "copies", "lda gain", "qda gain", "qda level"]
    print((100 * by_design[shown].astype(float)).round(1).to_string(), end="\n\n")
    print(
        f"Whole tables with all four answers: {wholes['four answers'].mean():.0%} of {len(wholes)}"
    )
    shares = "covered", "contradicted", "limit contradicted", "normal figure given"
    for name in *shares, "normal figure contradicted", "flexible advised", "flexible right":
        column = scores.get(name, pd.Series()).dropna().astype(float)
        print(f"{name.capitalize()}: {int(column.sum())} of {len(column)} samples")
    print(f"Loss to the better rule: {100 * scores['loss'].mean():.2f} points")
    for rule in RULES:
        level, gain = 100 * scores[f"{rule} level"], 100 * scores[f"{rule} gain"]
        print(
            f"{rule.upper()}, in points: the level's mean error is {level.mean():+.2f}, and the "
            f"gain's mean absolute error {gain.abs().mean():.2f} "
            f"({100 * by_design[f'{rule} gain'].abs().mean():.2f} for a design's mean forecast)"
        )
    print(
        "\nThe true share of the error that twice the rows remove, by the first word of the answer:"
    )
    print(scores.groupby("verdict")["true gain"].describe().round(3).to_string())


def main(folder, half="all", samples=SAMPLES):
    paths = sorted(Path(folder).glob("*.csv*"))
    paths = {"odd": paths[::2], "even": paths[1::2], "all": paths}[half]
    if not paths:
        sys.exit(f"{folder} holds no such CSV files.")
    jobs = (joblib.delayed(score_table)(path, int(samples)) for path in paths)
    wholes, scores = zip(*joblib.Parallel(n_jobs=-1)(jobs), strict=True)
    report(pd.DataFrame(wholes), pd.DataFrame([row for rows in scores for row in rows]))


if __name__ == "__main__":
    main(*sys.argv[1:])
