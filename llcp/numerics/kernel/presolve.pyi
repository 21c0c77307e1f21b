from llcp.arrays import Ints
from llcp.numerics.kernel.pattern import Pattern
from llcp.numerics.program import Layout, Restriction

class Plan:
    pattern: Pattern
    def __init__(self, layout: Layout, pivots: Ints, left: Restriction | None) -> None: ...
