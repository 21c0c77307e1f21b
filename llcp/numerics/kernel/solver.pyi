from llcp.arrays import Floats
from llcp.numerics.kernel.presolve import Plan
from llcp.numerics.kernel.watch import Watch
from llcp.numerics.program import Point, Program

RECORD_WIDTH: int

class Solver:
    def __init__(self, plan: Plan) -> None: ...
    def solve(
        self,
        program: Program,
        start: Point | None,
        watch: Watch,
        point: Point,
        records: Floats,
        first: int,
        end: int,
    ) -> None: ...
