"""Fitting functions that a model can use to data."""

from llcp.fitting.monomial import fit_monomial

__all__ = ["fit_monomial"]
