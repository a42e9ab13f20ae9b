"""How many cores to use."""

from .checks import check_count


def core_count(jobs: int | None = None) -> int:
    """``jobs`` if it is given, or else every core that this process may use."""
    if jobs is not None:
        return check_count("jobs", jobs)
    from loky import cpu_count  # It knows affinity masks, and the quotas of containers.

    return cpu_count()
