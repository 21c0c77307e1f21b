"""Fit tables with llcp, beside the best of five seeds of gpfit, and compare errors and CPU time.

python benchmarks/fitting.py FOLDER [table ...] [--recorded] [--disguise SEED]

The folder has a CSV file for each table, with the output last, and gpfit_results.json, which lists
each table's settings with the errors that gpfit reached.
"""

import argparse
import contextlib
import io
import json
import time
import warnings
from pathlib import Path

import numpy as np

import llcp

KINDS = {"MA": "max", "SMA": "softmax", "ISMA": "implicit"}
#: An error up to this many times gpfit's counts as a match.
MATCH = 1.02


def ours(table, setting):
    fit = llcp.fit_posynomial(table[:, :-1], table[:, -1], setting["K"], KINDS[setting["type"]])
    return fit.rms_error


def theirs(table, setting):
    import gpfit

    logs, errors = np.log(table).T, [np.inf]
    for seed in range(5):
        # A seed on which it gives up costs its time, and the other seeds still count.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(ValueError):
            fit = gpfit.fit(logs[:-1], logs[-1], setting["K"], setting["type"].lower(), seed=seed)
            errors.append(fit.errors["rms_log"])
    return np.nanmin(errors)


def timed(method, *arguments):
    start = time.process_time()
    return method(*arguments), time.process_time() - start


def disguised(table, seed):
    """The table with its rows shuffled, and each column in a random unit."""
    rng = np.random.default_rng(seed)
    return rng.permutation(table) * 10 ** rng.uniform(-6, 6, table.shape[1])


def row(name, results):
    """One line of the report. A result is the error and seconds of gpfit, and then of llcp."""
    peer_errors, peer_seconds, errors, seconds = np.array(results).T
    ratios, peer, own = errors / peer_errors, peer_seconds.sum(), seconds.sum()
    times = f"{peer:.1f} s | {own:.1f} s | {peer / own:.1f}×" if peer else f"| {own:.1f} s |"
    return (
        f"| {name} | {(ratios <= MATCH).sum()} of {len(ratios)} | "
        f"{ratios.min():.3f} to {ratios.max():.3f} | {times} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="table")
    parser.add_argument("--recorded", action="store_true", help="take gpfit's errors from the file")
    parser.add_argument("--disguise", type=int, metavar="SEED", help="rescale and shuffle for llcp")
    arguments = parser.parse_args()
    records = json.loads((arguments.folder / "gpfit_results.json").read_text("utf-8"))
    warnings.simplefilter("ignore")
    for method in [ours] if arguments.recorded else [ours, theirs]:  # so that no import is timed
        method(np.array([[1, 4], [2, 2], [3, 2], [4, 3], [5, 6], [6, 9]]), {"K": 2, "type": "MA"})

    print("| Table | Within 2%, or better | Error over gpfit's | gpfit | llcp | Ratio |")
    print("|---|--:|--:|--:|--:|--:|")
    everything = []
    for name in arguments.names or records:
        table = np.loadtxt(arguments.folder / f"{name}.csv", delimiter=",", skiprows=1)
        given = table if arguments.disguise is None else disguised(table, arguments.disguise)
        results = []
        for setting in records[name]["gpfit"]:
            recorded = setting["best_rms_log"], 0.0
            peer = recorded if arguments.recorded else timed(theirs, table, setting)
            results.append((*peer, *timed(ours, given, setting)))
        print(row(name, results), flush=True)
        everything += results
    print(row("all", everything))


if __name__ == "__main__":
    main()
