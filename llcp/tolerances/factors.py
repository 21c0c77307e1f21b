"""Limits for the sparse factors of the linear system."""

#: A row with more entries than this is not multiplied out in F'WF.
LONG_ROW = 24
#: The regularisation that factors without pivoting need: its square must be well above rounding.
UNPIVOTED = 5e-8
