"""Explanations and plots. Nothing else in the package depends on them."""
