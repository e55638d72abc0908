"""Time and peak memory of a whole build: ``python benchmarks/book_build.py [OPTIONS]``.

The options go to ``cvlib book``. Memory is the resident size of the command and all its kernels
together, sampled five times a second. Shared pages count once a process, so it errs high.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import psutil


def resident_bytes(root: psutil.Process) -> int:
    total = 0
    for process in [root, *root.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


def main() -> None:
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, "-m", "cvlib", "book", "--output", output, *sys.argv[1:]]
        start, peak = time.perf_counter(), 0
        build = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while build.poll() is None:
            peak = max(peak, resident_bytes(build))
            time.sleep(0.2)
        seconds = time.perf_counter() - start
    if build.returncode:
        sys.exit(build.returncode)
    times = os.times()
    print("| cores | time | CPU time | peak memory |\n|---|---|---|---|")
    print(
        f"| {os.cpu_count()} | {seconds:.0f} s | "
        f"{times.children_user + times.children_system:.0f} s | {peak / 1e9:.2f} GB |"
    )


if __name__ == "__main__":
    main()
