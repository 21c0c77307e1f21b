"""Solutions and batches as pandas tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from llcp.arrays import check_size, entry_name
from llcp.language.leaves import Leaf, Parameter
from llcp.language.units import heading

if TYPE_CHECKING:
    from pandas import DataFrame

    from llcp.problems.batch import Batch
    from llcp.problems.solution import Solution


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas. Run `pip install pandas`.") from error
    return pandas


def _distinct(leaves: Iterable[Leaf], taken: Iterable[str] = ()) -> dict[Leaf, str]:
    """A name for each leaf. One that is used again gets a number, as in "x (2)"."""
    names, used = {}, set(taken)
    for leaf in leaves:
        name, copy = leaf.name(), 1
        while name in used:
            copy += 1
            name = f"{leaf.name()} ({copy})"
        names[leaf] = name
        used.add(name)
    return names


def _labels(leaf: Leaf, name: str) -> list[str]:
    return [name + entry_name(k, leaf.shape) for k in range(leaf.size)]


def solution_frame(solution: Solution) -> DataFrame:
    """A row for each entry of each variable."""
    pandas, variables = _pandas(), solution._model.variables
    labels, rows = [], []
    for variable, name in _distinct(variables).items():
        found = solution[variable]
        values = np.full(variable.size, np.nan) if found is None else np.ravel(found)
        unit = str(variable._unit or "")
        labels += _labels(variable, name)
        rows += [
            (name, entry, value, unit)
            for entry, value in zip(np.ndindex(variable.shape), values, strict=True)
        ]
    frame: DataFrame = pandas.DataFrame(rows, labels, ["variable", "entry", "value", "unit"])
    has_units = any(variable._unit is not None for variable in variables)
    return frame if has_units else frame.drop(columns="unit")


def batch_frame(batch: Batch) -> DataFrame:
    """A row for each member, and a column for each entry of each parameter and variable."""
    pandas, model = _pandas(), batch._model
    check_size(len(batch) * (model.alpha_size + model.x_size), "This table")
    headings, blocks = [heading("value", model.objective.expr._unit)], [batch.value[:, None]]
    for leaf, name in _distinct([*model.parameters, *model.variables], ["status", "value"]).items():
        headings += [heading(label, leaf._unit) for label in _labels(leaf, name)]
        if isinstance(leaf, Parameter):  # it has a value even in a member with no solution
            blocks.append(batch._alpha[:, model.parameter_spans[leaf]])
        else:
            blocks.append(batch[leaf].reshape(len(batch), leaf.size))
    members = pandas.RangeIndex(len(batch), name="member")
    frame: DataFrame = pandas.DataFrame(np.hstack(blocks), members, headings)
    frame.insert(0, "status", batch.status)
    return frame
