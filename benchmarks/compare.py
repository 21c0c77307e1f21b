"""Time llcp beside CVXPY and cvxpylayers, in turns, and compare their answers.

python benchmarks/compare.py [--corpus FOLDER] [workload ...]
"""

import argparse
import gc
import time
import warnings
from pathlib import Path

import cvxpy
import numpy as np
from workloads import WORKLOADS

import llcp


def measure(workload, corpus):
    """The median seconds of the peer and of llcp, and how far apart their answers were."""
    runs = [workload.prepare(cp, corpus) for cp in (cvxpy, llcp)]
    seconds, apart = np.zeros((workload.rounds + 1, 2)), 0.0
    for round_ in range(workload.rounds + 1):
        answers = []
        for k, run in enumerate(runs):
            if workload.rounds <= 10:  # or one side would pay for collecting the other's garbage
                gc.collect()
            start = time.perf_counter()
            answers.append(np.array(run(round_), dtype=float))
            seconds[round_, k] = time.perf_counter() - start
        apart = max(apart, np.abs(answers[0] - answers[1]).max() / np.abs(answers[1]).max())
    return *np.median(seconds[1:], axis=0), apart  # the first round imports and compiles


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="workload", help=", ".join(WORKLOADS))
    parser.add_argument("--corpus", type=Path, help="the folder with the problems of `large`")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        "| Workload | Peer | llcp | Ratio | Target | Answers differ by |\n|---|--:|--:|--:|--:|--:|"
    )
    for name in arguments.names or WORKLOADS:
        if name == "large" and arguments.corpus is None:
            print("| large | needs --corpus | | | | |")
            continue
        workload = WORKLOADS[name]
        peer, ours, apart = measure(workload, arguments.corpus)
        target = f"{workload.target}×" if workload.target else "none"
        target += " missed" if peer / ours < (workload.target or 0) else ""
        print(
            f"| {name} | {1e3 * peer:.4g} ms | {1e3 * ours:.3g} ms | {peer / ours:.1f}× | "
            f"{target} | {apart:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
