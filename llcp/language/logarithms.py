"""The logarithm of an expression's value, found even where the value overflows or underflows."""

from __future__ import annotations

from typing import Any

import numpy as np

from llcp.arrays import Floats, scatter
from llcp.language.atom import Elementwise
from llcp.language.tape import Tape, Values

#: Atoms that only pick or order entries, so that they act on logarithms as they do on values.
_ORDERING = ("gather", "max", "min", "maximum", "minimum")


@np.errstate(all="ignore")
def logarithms(tape: Tape, values: Values) -> Values:
    """The logarithm of each node, given the tape's values. A negative entry has NaN."""
    logs = {node: np.log(values[node]) for node in (*tape.constants, *tape.leaves)}
    for atom in tape.atoms:
        found = _logarithm(atom, [logs[a] for a in atom._args], [values[a] for a in atom._args])
        logs[atom] = np.where(np.isnan(found), np.log(values[atom]), found)
    return logs


def _logarithm(atom: Any, logs: list[Floats], values: list[Floats]) -> Any:
    """log(atom), from its arguments' logarithms and values. NaN where no rule gives it."""
    if atom.symbol in _ORDERING:
        return atom.evaluate(*logs)
    if isinstance(atom, Elementwise):
        return _entry_by_entry(
            atom.symbol, atom._aligned(tuple(logs)), atom._aligned(tuple(values))
        )
    if atom.symbol == "sum":
        return np.where(atom.counts > 0, atom.combine(logs[0], np.logaddexp), -np.inf)
    if atom.symbol == "prod":
        return scatter(logs[0], atom.group, atom.size)
    if atom.symbol == "gmatmul":
        powers = logs[0][:, atom.bases] * values[1][:, atom.exponents]
        return scatter(powers, atom.group, atom.size)
    return np.nan


def _entry_by_entry(symbol: str, logs: list[Floats], values: list[Floats]) -> Any:
    match symbol, logs:
        case "+", [f, g]:
            return np.logaddexp(f, g)
        case "-", [f, g]:
            return log_difference(f, g)
        case "*", [f, g]:
            return f + g
        case "/", [f, g]:
            return f - g
        case "**", [f, _]:
            return f * values[1]
        case "abs", [f]:
            return f
        case "exp", [f]:
            return np.exp(f)
        case "log", [f]:
            return np.log(f)
    return np.nan


def log_difference(f: Floats, g: Floats) -> Floats:
    """log(exp(f) - exp(g)), for f >= g."""
    return np.where(f == g, -np.inf, f + np.log(-np.expm1(g - f)))
