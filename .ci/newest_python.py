"""Print the path of the newest Python that this machine has, on the PATH or under pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
candidates = [
    path
    for folder in folders
    for path in folder.glob("python3.*")
    if re.fullmatch(r"python3\.\d+", path.name)
]


def works(path):
    """pyenv has a shim even for a version that it will not run, and some lack `venv`."""
    run = subprocess.run([path, "-c", "import ensurepip, venv"], capture_output=True, check=False)
    return run.returncode == 0


candidates.sort(key=lambda path: int(path.suffix[1:]), reverse=True)
print(next(filter(works, candidates), sys.executable))
