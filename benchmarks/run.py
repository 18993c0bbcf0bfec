"""Runs the benchmarks, each in a process of its own, and prints a Markdown table. Names choose some of them."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

HERE = Path(__file__).resolve().parent
NOT_CONVERGED = 3  # an exit status; the cases that care look at the diagnostics
DATA = HERE.parents[1] / "shared" / "data"


def command(arguments, environment=None):
    """A whole process's seconds, peak gigabytes and output."""
    start = time.perf_counter()
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            cwd=HERE,
        ) as process,
    ):
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in (0, NOT_CONVERGED):
            errors.seek(0)
            raise RuntimeError(f"{arguments} failed:\n{errors.read().decode()}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output


def best(function, repeats=5):
    """The least time of several calls, after one that compiles."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    import cases
    import paired

    named = {case.__name__: case for case in (*paired.CASES, *cases.CASES)}
    if sys.argv[1:2] == ["--one"]:
        warnings.simplefilter("ignore")
        print(json.dumps(list((named | {"quick_times": paired.quick_times})[sys.argv[2]]())))
        return
    print("| benchmark | measured | target | |\n|---|---|---|---|")
    for name in sys.argv[1:] or named:
        if name not in cases.SIMULATED and not DATA.is_dir():
            print(f"| {name} | skipped: the data are not in ../shared | | |")
            continue
        for what, value, unit, target in json.loads(command([HERE / "run.py", "--one", name])[2]):
            met = (
                ""
                if not target
                else "met"
                if (value <= target[1] if target[0] == "\u2264" else value >= target[1])
                else "**not met**"
            )
            shown, aim = float(f"{value:.3g}"), f"{target[0]} {target[1]:.4g} {unit}" if target else ""
            print(f"| {what} | {shown:g} {unit} | {aim} | {met} |", flush=True)


if __name__ == "__main__":
    main()
