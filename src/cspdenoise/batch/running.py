"""Running a plan with the runner that suits it, and tidying up however it ends."""

from collections.abc import Callable
from importlib.util import find_spec

from ..io.paths.atomic import remove_leftovers
from ..io.paths.folders import make_folder
from ..support.cores import core_count
from ..support.errors import FileError, OptionError
from .ledger import Ledger
from .plan import Plan
from .settings import Settings
from .task import Outcome


def check_dask() -> None:
    """Raise `OptionError` if the cluster extra is not installed."""
    if find_spec("distributed") is None:
        raise OptionError(
            '--scheduler needs cspdenoise[cluster]: in the checkout, run pip install ".[cluster]"'
        )


def run_plan(
    plan: Plan,
    ledger: Ledger,
    settings: Settings,
    *,
    jobs: int | None,
    scheduler: str | None,
    note: Callable[[str], None],
) -> None:
    """Do the tasks of ``ledger``, which are the pending ones of ``plan``.

    When this ends, even by Ctrl-C, each task has an outcome if its output was written, and no temporary
    file is left, whether of this run or of an earlier one that was killed.
    """
    if not ledger.tasks:
        return
    if jobs is not None and scheduler in (None, "local"):
        jobs = min(jobs, core_count())
    try:
        for folder in plan.folders:
            make_folder(folder)
    except FileError as error:
        raise OptionError(str(error)) from None
    try:
        if scheduler is not None:
            from .runners.cluster import run_on_cluster

            run_on_cluster(ledger, settings, scheduler, jobs=jobs, folders=plan.folders, note=note)
        elif len(ledger.tasks) == 1 or settings.frames:
            from .runners.inline import run_inline

            run_inline(ledger, settings, core_count(jobs))
        else:
            from .runners.pool import run_on_pool

            run_on_pool(ledger, settings, core_count(jobs))
    finally:
        remove_leftovers(task.output for task in ledger.tasks if task.output)
        for index in list(ledger.running):
            if ledger.tasks[index].outcome is None and ledger.tasks[index].was_written():
                ledger.finish(index, Outcome("done", warnings=("written, but then the run was stopped",)))
