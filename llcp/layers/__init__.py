"""A problem's solution as a differentiable layer: import `torch`, `tensorflow` or `jax` from here."""
