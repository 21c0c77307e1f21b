from numpy.typing import ArrayLike

from llcp.arrays import Floats

class LDL:
    order: int
    panels: int
    entries: int
    stored: int
    storage: int
    flops: float
    def __init__(self, indptr: ArrayLike, indices: ArrayLike) -> None: ...

class Factors:
    def __init__(self, ldl: LDL) -> None: ...
    def update(self, values: Floats) -> int: ...
    def solve(self, b: ArrayLike) -> Floats: ...
