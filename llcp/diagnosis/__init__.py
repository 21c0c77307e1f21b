"""Why there is no solution, and the warnings that come with a doubtful one."""

from llcp.diagnosis.diagnose import Diagnosis

__all__ = ["Diagnosis"]
