"""The options of a solve, checked; and which solvers to try, in which order."""

import difflib
import functools
import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from llcp.errors import SolverError
from llcp.numerics.program import Layout
from llcp.solvers.interface import CLARABEL, ECOS, NATIVE, SCS, Solver
from llcp.text.plain import enumeration

#: The module of each solver, below `llcp.solvers`.
_MODULES = {
    NATIVE: "native.solver",
    CLARABEL: "conic.clarabel",
    ECOS: "conic.ecos",
    SCS: "conic.scs",
}
SOLVERS = tuple(_MODULES)

#: The native method is faster than Clarabel from this many rows on, where a row that needs an
#: exponential cone counts as `CONE_COST` rows. See docs/performance.md.
NATIVE_ROWS, CONE_COST = 1400, 10

_LIMITS = {"max_iters", "max_iter", "time_limit", "time_limit_secs"}
_OWN = ["solver", "gp", "requires_grad", "warm_start", "verbose", "refine", "enforce_dpp"]


@functools.cache
def load(name: str) -> Solver | None:
    """A solver's module, or None if its package is not installed."""
    try:
        return cast("Solver", importlib.import_module(f"llcp.solvers.{_MODULES[name]}"))
    except ImportError:
        return None


def installed_solvers() -> list[str]:
    """The names of the solvers that can be used here."""
    return [name for name in SOLVERS if load(name)]


@dataclass(frozen=True)
class Settings:
    """How to solve. With no `solver`, each option goes to the solvers that take it."""

    solver: str | None = None
    refine: bool = True
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def read(solver: Any, refine: bool, verbose: bool, options: Mapping[str, Any]) -> "Settings":
        """Check what the user asked for."""
        name = solver.upper() if isinstance(solver, str) else solver
        if name is not None and name not in SOLVERS:
            raise SolverError(
                f"There is no solver {solver!r}. Choose from {enumeration(SOLVERS)}, or leave the "
                "choice to llcp."
            )
        if name is not None and not load(name):
            raise SolverError(f"{name} is not installed. Run: pip install {name.lower()}")
        if options:
            modules = filter(None, map(load, [name] if name else SOLVERS))
            known = set().union(*(module.option_names() for module in modules))
            for option, value in options.items():
                _check_option(option, value, known, name or "solve")
        return Settings(name, bool(refine), bool(verbose), options)

    @property
    def has_limit(self) -> bool:
        """Whether the user limited the iterations or the time."""
        return not _LIMITS.isdisjoint(self.options)

    def options_for(self, name: str, layout: Layout) -> Mapping[str, Any]:
        """The options that one solver takes."""
        solver = load(name)
        known = solver.option_names() if solver and self.options else set()
        options = {option: value for option, value in self.options.items() if option in known}
        if name == SCS and not self.solver:  # a last resort, so not a long one
            options.setdefault("max_iters", max(500, min(20_000, 3_000_000 // layout.m)))
        return options

    def order(self, layout: Layout) -> tuple[str, ...]:
        """The solvers to try."""
        if self.solver:
            return (self.solver,)
        work = layout.first_curved + CONE_COST * (layout.m - layout.first_curved)
        return SOLVERS if work >= NATIVE_ROWS else (CLARABEL, NATIVE, ECOS, SCS)

    def say(self, line: str) -> str:
        """Print a line if verbose, and return it for the record."""
        if self.verbose:
            print(f"llcp: {line}", flush=True)
        return line


def _check_option(option: str, value: Any, known: set[str], owner: str) -> None:
    if option not in known:
        close = difflib.get_close_matches(option, [*_OWN, *sorted(known)], 1)
        hint = f"Did you mean {close[0]}?" if close else "The guide lists each solver's options."
        raise ValueError(f"{owner} has no option {option!r}. {hint}")
    kind = "__index__" if "iter" in option else "__float__"
    if option in _LIMITS and not (hasattr(value, kind) and value > 0):
        noun = "integer" if "iter" in option else "number"
        raise ValueError(f"The option {option} must be a positive {noun}, not {value!r}.")
