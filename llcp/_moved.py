"""The released modules that have moved, so that ``from llcp.problem import Problem`` works."""

import sys
from types import ModuleType

#: Each old module, and the exported names that it defined.
MOVED = {
    "batch": ["Batch"],
    "compiled": ["CompiledProblem"],
    "constants": ["Constant"],
    "constraints": ["Constraint", "Maximize", "Minimize", "Objective"],
    "expression": ["Expression"],
    "leaves": ["Parameter", "Variable"],
    "problem": ["Problem"],
    "solution": ["Solution", "SolverStats"],
}


def serve_moved_modules(package: ModuleType) -> None:
    """Register a stand-in for each old module, which holds the package's own objects."""
    for old_name, names in MOVED.items():
        module = ModuleType(f"{package.__name__}.{old_name}", "Import these from llcp itself.")
        for name in names:
            setattr(module, name, getattr(package, name))
        sys.modules[module.__name__] = module
        setattr(package, old_name, module)
