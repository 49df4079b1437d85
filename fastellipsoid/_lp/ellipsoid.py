"""Locating the optimum of a program by the ellipsoid method."""

from fastellipsoid._lp.job import Job
from fastellipsoid._lp.result import ProgramResult


def solve_by_ellipsoid(job: Job) -> ProgramResult:
    """Finish from the origin of the prepared program."""
    job.x = job.scaling.restore_point(job.prepared.origin)
    return job.settle()
