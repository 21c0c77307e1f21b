"""Fitting functions that a model can use to data."""

from llcp.fitting.monomial import MonomialFit, fit_monomial
from llcp.fitting.posynomial import fit_posynomial
from llcp.fitting.result import PosynomialFit

__all__ = ["MonomialFit", "PosynomialFit", "fit_monomial", "fit_posynomial"]
