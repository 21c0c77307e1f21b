"""What llcp's pictures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, RED = "#1f6fb2", "#e8850c", "#d1342f"
#: Names are text: a $ in one must not start mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(width: float, height: float) -> Figure:
    """An empty figure, with its size in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("llcp's plots need matplotlib. Run `pip install matplotlib`.") from error
    return pyplot.figure(figsize=(width, height), layout="constrained")
