"""Pickle an object of every public class, and describe what each holds.

With COMMIT checked out in OLD, ``PYTHONPATH=OLD python tests/released/record_objects.py COMMIT``
writes the records that ``records/COMMIT`` lacks; that of the result files needs OLD's book built.
None is ever rewritten to make a test pass.
"""

import dataclasses
import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cvlib
import cvlib.files
from cvlib import montecarlo, paper

RECORDS = Path(__file__).parent / "records"


def objects():
    """Return the objects by name. Some are used first, since their caches are pickled too."""
    table = cvlib.files.read(RECORDS / "inputs/table.csv", label="kind")
    groups = cvlib.Groups.fit(table.X, table.y)
    design = paper.Design(N=10, W=4, V=3, seed=7, priors=[0.5, 0.3, 0.2])
    experiment = design.experiment(2, "estimated")
    found = {
        "warning": cvlib.AccuracyWarning("too few errors"),
        "best-projection": cvlib.best_projection(groups, rng=1),
        "estimate": cvlib.error_rate(groups, method="naive", n=1000, rng=1),
        "groups": groups,
        "leave-one-out": cvlib.leave_one_out(table.X, table.y, "qda"),
        "rule": cvlib.projection(groups),
        "table": table,
        "importance": montecarlo.importance_sampling(
            np.arange(100.0), np.linspace(0, 1, 100), np.zeros(100)
        ),
        "comparison": paper.compare(paper.Design(V=2), "known")[3, "mvar2"],
        "control": experiment.control(2, as_published=True),
        "design": design,
        "experiment": experiment,
        "printed": paper.PRINTED["exact", 2, "bayes"],
    }
    if not hasattr(cvlib, "assess"):  # the first release
        return found
    by_plant = cvlib.files.read(RECORDS / "inputs/subjects.csv", label="kind", subject="plant")
    used = cvlib.assess(table, test=table)
    used.to_html()
    normal = np.random.default_rng(0).standard_normal((80, 2)) + np.repeat([[0], [1]], 40, axis=0)
    of_normal = cvlib.assess(normal, np.repeat(["a", "b"], 40))
    return found | {
        "assessment": of_normal,
        "used-assessment": used,
        "assessment-by-subject": cvlib.assess(by_plant),
        "assessment-of-a-model": cvlib.assess(paper.simulation(3)),
        "bayes-error": of_normal.bayes_error,
        "learning-curve": cvlib.learning_curve(groups, [10, 20], samples=64, rng=1),
        "table": by_plant,
    }


def assessments():
    """Return an `Assessment` for each option and each turn of the analysis, with full caches."""
    rng = np.random.default_rng(1)
    y, subjects = np.repeat([3, 1, 2], 20), np.arange(60) // 4
    X = rng.standard_normal((60, 3)) + y[:, None]
    frame = pd.DataFrame(X, [f"row {i}" for i in range(60)], ["a", "b", "c"]).assign(constant=1.0)
    found = {
        "shrunk": cvlib.assess(X, y, shrinkage=0.3, rng=5),
        "auto": cvlib.assess(X, y, shrinkage="auto"),
        "wide": cvlib.assess(rng.standard_normal((12, 15)), y[::5]),
        "priors": cvlib.assess(frame, y, priors={1: 0.6, 2: 0.3, 3: 0.1}),
        "tested": cvlib.assess(X, y, subjects=subjects, test=(X[::2] + 0.1, y[::2], subjects[::2])),
        "copies": cvlib.assess(np.r_[X, X[::3]], np.r_[y, y[::3]]),
        "options": cvlib.assess(X, y, error_options={"method": "naive", "n": 2000}, rng=7),
        "model": cvlib.assess(paper.simulation(2), priors=[0.5, 0.3, 0.2]),
    }
    for each in found.values():
        each.to_html()
    return found


def tables():
    """Return a workbook's `Table`, in which numbers are names, labels and the text of cells."""
    frame = pd.DataFrame(np.random.default_rng(2).random((12, 2)), columns=[2001, 2002])
    frame[2003], frame["kind"] = ["north", "south"] * 6, [1.5, "other"] * 6
    with tempfile.TemporaryDirectory() as folder:
        frame.to_excel(Path(folder, "table.xlsx"), index=False)
        return {"workbook": cvlib.files.read(Path(folder, "table.xlsx"), label="kind")}


def contents(value):
    """Return what the public attributes and methods of an object give, as JSON."""
    if type(value).__name__ == "Assessment":  # which the first release lacks
        found = {"errors": value.errors, "rule": value.rule}
        if value.errors["qda"].method != "exact":  # a model has no rows
            found["predictions"] = value.predictions()
        return contents(found)
    if dataclasses.is_dataclass(value):
        found = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        if isinstance(value, cvlib.Estimate):
            found["interval"] = value.confidence_interval()
        elif isinstance(value, paper.Design):
            found["experiments"] = [value.experiment(2, "estimated"), value.experiment(1, "known")]
        elif isinstance(value, paper.Experiment):
            found["summaries"] = [value.summary(), value.summary(as_published=True)]
        elif isinstance(value, paper.Comparison):
            found["verdict"] = value.verdict
        return contents({name: each for name, each in found.items() if name[0] != "_"})
    if isinstance(value, pd.DataFrame | pd.Series):
        return contents(value.to_dict())
    if isinstance(value, dict):
        return {str(key): contents(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return contents(value.tolist())
    if isinstance(value, list | tuple):
        return {str(place): contents(each) for place, each in enumerate(value)}
    return str(value) if isinstance(value, Warning) else value


def _write_pickles(folder, kind, made):
    (folder / f"{kind}s").mkdir()
    values = {}
    for name, value in made.items():
        (folder / f"{kind}s" / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
        values[name] = contents(value)
    lines = (f" {json.dumps(name)}: {json.dumps(each)}" for name, each in values.items())
    (folder / f"{kind}-values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _write(folder):
    if not (folder / "objects").exists():
        _write_pickles(folder, "object", objects())
    if not (folder / "tables").exists():
        _write_pickles(folder, "table", tables())
    if hasattr(cvlib, "assess") and not (folder / "assessments").exists():
        _write_pickles(folder, "assessment", assessments())

    results = Path(cvlib.__file__).parents[1] / "_build/html/results"
    if results.exists() and not (folder / "result-files.json").exists():
        files = {path.name: list(pd.read_csv(path)) for path in sorted(results.glob("*.csv"))}
        files["build.json"] = list(json.loads((results / "build.json").read_text("utf-8")))
        (folder / "result-files.json").write_text(json.dumps(files, indent=1) + "\n")


if __name__ == "__main__":
    _write(RECORDS / sys.argv[1])
