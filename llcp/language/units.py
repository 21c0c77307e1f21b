"""The algebra of physical units, as plain data that pickles and belongs to no pint registry.

Every expression holds its numbers in its own unit, so nothing after the language sees a unit.
A pure number has the unit None.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from llcp.errors import UnitError
from llcp.tolerances.language import (
    FACTOR_DIGITS,
    FACTOR_ROUNDING,
    LARGEST_LOG,
    POWER_DENOMINATOR,
    POWER_ROUNDING,
)

Base = TypeVar("Base")


class Dimension(NamedTuple):
    """What is measured, such as ``[length]``, and the unit that scales are given in."""

    name: str
    root: str


@dataclass(frozen=True)
class NamedUnit:
    """A unit with a name of its own, such as the newton: `scale` times its dimensions' roots."""

    name: str
    symbol: str
    scale: float
    dimensions: tuple[tuple[Dimension, float], ...]
    #: The pint registry that the user took it from, if any.
    registry: Any = field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedUnit, (self.name, self.symbol, self.scale, self.dimensions)

    def of(self, registry: Any) -> NamedUnit:
        """The same unit, remembered as coming from `registry`."""
        return replace(self, registry=registry)


@dataclass(frozen=True)
class Unit:
    """A product of powers of named units."""

    powers: tuple[tuple[NamedUnit, float], ...]

    def __str__(self) -> str:
        return _fraction((named.symbol, exponent) for named, exponent in self.powers)


def _collected(powers: Iterable[tuple[Base, float]]) -> tuple[tuple[Base, float], ...]:
    """The powers with each base once, and without those that cancel."""
    totals: dict[Base, float] = {}
    for base, exponent in powers:
        totals[base] = totals.get(base, 0.0) + exponent
    tidied = ((base, _tidy(exponent)) for base, exponent in totals.items())
    return tuple((base, exponent) for base, exponent in tidied if exponent)


def _tidy(exponent: float) -> float:
    """The simple fraction that an exponent differs from only by rounding, if there is one."""
    if exponent.is_integer():
        return exponent
    simple = float(Fraction(exponent).limit_denominator(POWER_DENOMINATOR))
    return simple if abs(simple - exponent) < POWER_ROUNDING else exponent


def _fraction(powers: Iterable[tuple[str, float]]) -> str:
    """Powers of symbols as text that pint can read, such as ``kg/(m*s**2)``."""
    above: list[str] = []
    below: list[str] = []
    for symbol, exponent in powers:
        side = above if exponent > 0 else below
        side.append(symbol if abs(exponent) == 1 else f"{symbol}**{abs(exponent):.12g}")
    numerator, denominator = "*".join(above) or "1", "*".join(below)
    if len(below) > 1:
        return f"{numerator}/({denominator})"
    return f"{numerator}/{denominator}" if below else numerator


def product(first: Unit | None, second: Unit | None) -> Unit | None:
    """The unit of a product."""
    if first is None or second is None:
        return first or second
    powers = _collected(first.powers + second.powers)
    return Unit(powers) if powers else None


def power(unit: Unit | None, exponent: float) -> Unit | None:
    """The unit of a power."""
    if unit is None:
        return None
    powers = _collected((named, each * exponent) for named, each in unit.powers)
    return Unit(powers) if powers else None


def quotient(first: Unit | None, second: Unit | None) -> Unit | None:
    """The unit of a ratio."""
    return product(first, power(second, -1))


def dimensions(unit: Unit | None) -> tuple[tuple[Dimension, float], ...]:
    """The powers of length, time and so on in a unit. An angle or a percentage has none."""
    if unit is None:
        return ()
    return _collected(
        (dimension, inner * outer)
        for named, outer in unit.powers
        for dimension, inner in named.dimensions
    )


def dimensions_text(unit: Unit | None) -> str:
    """The same as text, such as ``[length]/[time]``."""
    return _fraction((dimension.name, exponent) for dimension, exponent in dimensions(unit))


def factor(source: Unit | None, target: Unit | None) -> float | None:
    """What a number in `source` is multiplied by to be in `target`; None if it cannot be."""
    if source == target or (ratio := quotient(source, target)) is None:
        return 1.0
    if dimensions(ratio):
        return None
    logs = [exponent * math.log(abs(named.scale)) for named, exponent in ratio.powers]
    if abs(sum(logs)) > LARGEST_LOG:
        raise UnitError(
            f"The factor from {source} to {target} is beyond the range of floating point. "
            "Convert the parts with .to() before they are multiplied."
        )
    if sum(map(abs, logs)) > LARGEST_LOG:
        return math.exp(sum(logs))
    found: float = math.prod(named.scale**exponent for named, exponent in ratio.powers)
    short = float(f"{found:.{FACTOR_DIGITS}g}")
    return short if math.isclose(short, found, rel_tol=FACTOR_ROUNDING) else found


def phrase(unit: Unit | None) -> str:
    """What a message says of something with this unit."""
    return "has no unit" if unit is None else f"is in {unit}"


def with_unit_text(text: str, unit: Unit | None) -> str:
    """A value followed by its unit, as in ``3 km``."""
    return text if unit is None else f"{text} {unit}"


def heading(name: str, unit: Unit | None) -> str:
    """The heading of a column or an axis, as in ``span [m]``."""
    return name if unit is None else f"{name} [{unit}]"
