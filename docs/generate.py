"""Write the table of atoms from the code, and draw the pictures. `make docs` runs this."""

import inspect
import os
import re
import runpy
from pathlib import Path

import llcp as cp
from llcp import atoms
from llcp.language import curvature, rules

DOCS = Path(__file__).resolve().parent
TABLE = re.compile(r"(?<=<!-- generated -->\n).*(?=<!-- end -->)", re.DOTALL)
BLOCKS = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
PICTURE = re.compile(r'savefig\("(.*?)"')


def sample_call(name):
    """The atom applied to variables, from which its curvature and monotonicity are read."""
    X, Y, x, s = cp.Variable((3, 3)), cp.Variable((3, 3)), cp.Variable(3), cp.Variable()
    special = {
        "bmat": ([[X]],),
        "broadcast_to": (x, (2, 3)),
        "einsum": ("ij,j", X, x),
        "gmatmul": (cp.Parameter((3, 3)), X),
        "maximum": (X, Y),
        "minimum": (X, Y),
        "moveaxis": (X, 0, 1),
        "power": (X, cp.Parameter()),
        "quad_form": (x, X),
        "quad_over_lin": (X, s),
        "reshape": (X, 9),
        "resolvent": (X, s),
        "sum_largest": (x, 2),
        "swapaxes": (X, 0, 1),
        **dict.fromkeys(("concatenate", "hstack", "stack", "vstack"), ([X],)),
    }
    function = getattr(cp, name)
    required = [p for p in inspect.signature(function).parameters.values() if p.default is p.empty]
    return function(*special.get(name, (X, Y)[: len(required)]))


def atom_table():
    """One row for each atom, family by family."""
    lines = ["| Atom | Meaning | Log-log | Monotonicity |", "|---|---|---|---|"]
    for function in sorted(
        (getattr(cp, name) for name in atoms.__all__), key=lambda f: f.__module__
    ):
        parameters = [
            str(p.replace(annotation=p.empty))
            for p in inspect.signature(function).parameters.values()
            if p.name not in ("approx", "max_denom", "assume_PSD", "optimize")
        ]
        own, slopes = rules.signature(sample_call(function.__name__))
        words = [curvature.MONOTONICITY_NAMES[slope] for slope in slopes if slope is not None]
        monotonicity = "by the exponents' sign" if None in slopes else ", ".join(words)
        meaning = function.__doc__.splitlines()[0].replace("``", "`")
        lines.append(
            f"| `{function.__name__}({', '.join(parameters)})` | {meaning} | "
            f"{curvature.CURVATURE_NAMES[own].split()[-1]} | {monotonicity} |"
        )
    return "\n".join(lines) + "\n"


def main():
    page = DOCS / "atoms.md"
    page.write_text(TABLE.sub(lambda _: atom_table(), page.read_text("utf-8")), "utf-8")
    os.environ["MPLBACKEND"] = "agg"
    os.chdir(DOCS / "pictures")
    for page in DOCS.glob("*.md"):
        if PICTURE.search(text := page.read_text("utf-8")):
            exec("\n".join(code for code, _ in BLOCKS.findall(text)), {})
    runpy.run_path(str(DOCS.parent / "examples" / "structured_prediction.py"))


if __name__ == "__main__":
    main()
