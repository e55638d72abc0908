"""Time and memory of ``cvlib error``, from the start of the process to its end (Linux, macOS)."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.datasets import load_iris

FEATURES, GROUPS, BLOCK = 20, 3, 10_000


def write_sample(path: Path, rows: int) -> None:
    """Write overlapping normal groups with every digit, which makes the file as large as can be."""
    rng = np.random.default_rng(1)
    means = 2 * rng.standard_normal((GROUPS, FEATURES)) / np.sqrt(FEATURES)
    noise = rng.standard_normal((GROUPS, FEATURES, FEATURES))
    factors = np.eye(FEATURES) + 0.3 * noise / np.sqrt(FEATURES)
    with path.open("w") as stream:
        print(*(f"x{j}" for j in range(FEATURES)), "species", sep=",", file=stream)
        for block in range(rows // BLOCK):
            k = block % GROUPS
            points = means[k] + rng.standard_normal((BLOCK, FEATURES)) @ factors[k].T
            np.savetxt(stream, points, fmt="%.17g," * FEATURES + f"group{k}")


def measure(path: Path) -> tuple[float, float, float]:
    """Return the seconds on the clock, the seconds of CPU and the peak megabytes of one run."""
    command = [sys.executable, "-m", "cvlib", "error", str(path), "--label", "species"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"cvlib error failed on {path.name}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return seconds, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    print("| file | size (MB) | time (s) | CPU (s) | peak memory (MB) | target |")
    print("|---|--:|--:|--:|--:|---|")
    times = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for rows, target in ((None, "2 s"), (100_000, ""), (1_000_000, "20 s, 1,500 MB")):
            if rows is None:
                iris = load_iris(as_frame=True).frame.rename(columns={"target": "species"})
                iris.to_csv(path, index=False)
                measure(path)  # fills the disk cache with Python's modules
            else:
                write_sample(path, rows)
            seconds, cpu, peak = measure(path)
            times.append(seconds)
            name = f"{rows:,} × {FEATURES}" if rows else "iris"
            size = path.stat().st_size / 1e6
            print(f"| {name} | {size:.3g} | {seconds:.1f} | {cpu:.1f} | {peak:.0f} | {target} |")
    print(f"\nTen times the rows take {times[2] / times[1]:.1f} times as long.")


if __name__ == "__main__":
    main()
