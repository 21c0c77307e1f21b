"""The way in from pint and back out. pint is imported only to read or give a unit."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from llcp.arrays import Floats, as_floats, as_quantity, nested_items, plain_floats
from llcp.errors import UnitError
from llcp.language import units
from llcp.language.units import Dimension, NamedUnit, Unit

if TYPE_CHECKING:
    import pint


def _application_registry() -> Any:
    try:
        import pint
    except ImportError as error:
        raise ImportError("llcp's units need pint. Run `pip install pint`.") from error
    return pint.get_application_registry().get()  # type: ignore[no-untyped-call]


def _registries(unit: Unit | None) -> list[Any]:
    """The registries that may know a unit's names: the user's own, and then pint's shared one."""
    own = [named.registry for named, _ in unit.powers] if unit else []
    return [*(registry for registry in own if registry is not None), _application_registry()]


@functools.lru_cache(maxsize=1024)
def _named(registry: Any, name: str) -> NamedUnit:
    if registry.Quantity(0.0, name).to_root_units().magnitude != 0:
        raise UnitError(
            f"The unit {name} has an offset or is logarithmic, so its numbers cannot be "
            'multiplied. Convert the quantity first, as with .to("K") for degC or .to("W") for dBm.'
        )
    scale, roots = registry.get_root_units(name)
    dimensions = tuple(
        (Dimension(str(registry.get_dimensionality(root)), root), float(exponent))
        for root, exponent in roots._units.items()
        if registry.get_dimensionality(root)
    )
    return NamedUnit(name, registry.get_symbol(name), float(scale), dimensions, registry)


def _from_pint(unit: Any) -> Unit | None:
    powers = tuple((_named(unit._REGISTRY, name), float(p)) for name, p in unit._units.items())
    return Unit(powers) if powers else None


def read_unit(unit: Any, near: Unit | None = None) -> Unit | None:
    """Read a string or a pint unit. A string may use the names of the registry of `near`."""
    if unit is None or isinstance(unit, Unit):
        return unit
    if isinstance(unit, str):
        return _parsed(unit, near)
    quantity = as_quantity(unit)
    if quantity is None or np.shape(quantity) or quantity.magnitude != 1:
        raise UnitError(f'A unit is a string such as "m/s", or a pint unit, but not {unit!r:.80}.')
    return _from_pint(quantity.units)


def _parsed(text: str, near: Unit | None) -> Unit | None:
    *own, shared = _registries(near)
    for registry in (*own, shared):
        try:
            parsed = registry.parse_units(text)
        except Exception as error:  # pint's parser raises errors of many kinds
            reason = str(error) or "it is not a product of powers of units"
            continue
        unit = _from_pint(parsed)
        if unit is None or registry is not shared:
            return unit
        # A string expresses no choice of registry, so one that a quantity brings later wins.
        return Unit(tuple((named.of(None), exponent) for named, exponent in unit.powers))
    raise UnitError(f"pint cannot read the unit {text!r}: {reason}")


def to_pint(unit: Unit) -> pint.Unit:
    """The unit as pint's, from the registry that the user's quantities came from."""
    for registry in _registries(unit):
        if all(
            named.name in registry and _named(registry, named.name) == named
            for named, _ in unit.powers
        ):
            exponents = {named.name: int(p) if p.is_integer() else p for named, p in unit.powers}
            found: pint.Unit = registry.Unit(registry.UnitsContainer(exponents))
            return found
    raise UnitError(
        f"No one pint registry defines every part of {unit}. Pass the one that does to "
        "pint.set_application_registry, or convert the expression with .to()."
    )


class _Reading(NamedTuple):
    """Numbers as they were given. They are `bare` if no quantity was among them."""

    numbers: Floats
    unit: Unit | None
    bare: bool


def _read(value: Any, what: str) -> _Reading:
    if (quantity := as_quantity(value)) is not None:
        return _Reading(as_floats(quantity.magnitude, what), _from_pint(quantity.units), False)
    parts = [_read(item, what) for item in nested_items(value)]
    if all(part.bare for part in parts):
        return _Reading(as_floats([part.numbers for part in parts] or value, what), None, True)
    unit = next(part.unit for part in parts if not part.bare)
    rows = []
    for part in parts:
        if part.bare and fits_any_unit(part.numbers):
            rows.append(part.numbers)
        elif (scale := units.factor(part.unit, unit)) is not None:
            rows.append(part.numbers * scale)
        else:
            raise UnitError(
                f"{what} needs one unit for all its entries, but one {units.phrase(unit)} and "
                f"another {units.phrase(part.unit)}."
            )
    return _Reading(as_floats(rows, what), unit, False)


def fits_any_unit(numbers: Floats) -> bool:
    """Whether every number is 0, infinite or missing, and so is the same in any unit."""
    return not numbers[np.isfinite(numbers)].any()


def split(value: Any, what: str) -> tuple[Floats, Unit | None]:
    """The numbers and the unit in numbers, a quantity, or a list or a column of quantities."""
    if (numbers := plain_floats(value)) is not None:
        return numbers, None
    numbers, unit, _ = _read(value, what)
    if unit is not None and _is_ratio(unit):
        return np.asarray(numbers * (units.factor(unit, None) or 1.0)), None
    return numbers, unit


def _is_ratio(unit: Unit) -> bool:
    """Whether a unit is just a number, like percent or km/m. A degree or a byte is more."""
    if units.dimensions(unit):
        return False
    theirs: Any = to_pint(unit)
    return not (1 * theirs).to_root_units()._units


def in_unit(value: Any, unit: Unit | None, what: str) -> Floats:
    """The numbers of a value in a unit. Bare numbers are taken to be in that unit already."""
    if (numbers := plain_floats(value)) is not None:
        return numbers
    numbers, given, bare = _read(value, what)
    if bare:
        return numbers
    if (scale := units.factor(given, unit)) is None:
        needed = f"must be in {unit}, or convert to it" if unit else "must have no unit"
        advice = "" if unit else f' To allow one, declare it, as in unit="{given}".'
        raise UnitError(f"{what} {needed}, but the quantity given {units.phrase(given)}.{advice}")
    return np.asarray(numbers * scale)
