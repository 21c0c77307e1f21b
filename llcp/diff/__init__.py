"""The residual map of the cone program, and what is built on it: refinement and derivatives."""
