"""A problem's solution as a differentiable layer: one module for each framework."""
