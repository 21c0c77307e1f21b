"""What each atom's docstring says of it is what the code does."""

import inspect
import re

import pytest

import llcp as cp
from docs.generate import sample_call
from llcp import atoms
from llcp.language import curvature, rules
from llcp.language.atom import Atom
from llcp.language.graph import postorder

each_atom = pytest.mark.parametrize("name", atoms.__all__)


def note(name, heading):
    """One line of the notes in an atom's docstring."""
    found = re.search(rf"^- {heading}: (.*(?:\n  .*)*)", inspect.getdoc(getattr(cp, name)), re.M)
    return " ".join(found[1].split()).removesuffix(".")


def named_sample(name):
    """The atom of leaves that go by the names of its arguments."""
    sample = sample_call(name)
    arguments = inspect.signature(getattr(cp, name)).parameters
    for operand, argument in zip(sample._operands, arguments, strict=False):
        operand._name = argument
    return sample


@each_atom
def test_every_argument_is_described(name):
    function = getattr(cp, name)
    sections = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(function))
    assert sections[1::2] == ["Parameters", "Returns", "Notes", "Examples"]
    headings = re.findall(r"^\*?(\w.*)", sections[2], re.M)
    assert ", ".join(headings).split(", ") == list(inspect.signature(function).parameters)
    assert f"llcp.{name}(" in sections[-1]


@each_atom
def test_curvature_and_monotonicity(name):
    sample = named_sample(name)
    own, slopes = rules.signature(sample)
    assert note(name, "Curvature").split(",")[0] == curvature.CURVATURE_NAMES[own]
    stated = note(name, "Monotonicity")
    if None in slopes:
        base, exponent = sample._args
        assert stated.startswith(f"increasing in `{base}` where `{exponent}` is positive")
    elif stated == "increasing in each argument":
        assert set(slopes) == {curvature.INCREASING}
    else:
        pairs = zip(slopes, sample._operands, strict=True)
        expected = " and ".join(f"{curvature.MONOTONICITY_NAMES[s]} in `{x}`" for s, x in pairs)
        assert stated == expected.replace("` and increasing in", "` and in")


@each_atom
def test_domain(name):
    parts = [part for part in postorder([named_sample(name)]) if isinstance(part, Atom)]
    limits = [part.domain.format(*part._args) for part in parts if part.domain]
    expected = " and ".join(limits) or "all positive values"
    assert note(name, "Domain") == expected.replace("1 > x", "x < 1")


@each_atom
def test_a_pure_number_is_asked_for_where_it_is_needed(name, monkeypatch):
    variable = cp.Variable
    monkeypatch.setattr(cp, "Variable", lambda shape=(): variable(shape, unit="m"))
    if "must be a pure number" in note(name, "Units"):
        with pytest.raises(cp.UnitError):
            sample_call(name)
    else:
        assert sample_call(name).unit is not None
