"""The errors and the warning that llcp raises."""

import sys
import warnings
from pathlib import Path


class LLCPError(Exception):
    """The base of llcp's own errors."""


class DGPError(LLCPError):
    """The model breaks a rule of disciplined geometric programming."""


class DPPError(LLCPError):
    """The model breaks the paper's stricter rules for parameters, and they were asked for."""


class ParameterError(LLCPError, ValueError):
    """A parameter has no value, or one that the model cannot use."""


class SolverError(LLCPError):
    """No solver gave an answer, or an answer was needed from a solve that has none."""


class SizeError(LLCPError, ValueError):
    """The model is past the size limit."""


class UnitError(LLCPError, ValueError):
    """Units do not match, or a unit cannot be used."""


class LLCPWarning(UserWarning):
    """An answer is returned, but llcp has a doubt about it."""


def warn(message: str) -> None:
    """Issue an `LLCPWarning` that points at the first caller outside the package."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LLCPWarning, stacklevel=level)
