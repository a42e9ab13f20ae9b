"""Running tasks one after the other in this process, each on all cores."""

import threading
from functools import partial

from ..ledger import Ledger
from ..settings import Settings
from ..task import Outcome, Shift
from .attempt import run_task, with_warnings

_TICK = 0.1
_SECONDS_TO_STOP = 0.5


def run_inline(ledger: Ledger, settings: Settings, jobs: int) -> None:
    """Do the ledger's tasks in their order."""
    for index in range(len(ledger.tasks)):
        _run_one(ledger, index, settings, jobs)


def _run_one(ledger: Ledger, index: int, settings: Settings, jobs: int) -> None:
    """On a thread, so that Ctrl-C is heard during a long call into a codec."""
    cancelled, finished = threading.Event(), threading.Event()
    fraction = 0.0
    outcomes: list[Outcome] = []

    def progress(done: float) -> None:
        nonlocal fraction
        fraction = done
        if cancelled.is_set():
            raise SystemExit  # Ends a thread in silence.

    def work(preview_side: int) -> None:
        job = partial(
            run_task, ledger.tasks[index], settings, Shift(lambda samples: jobs, progress, preview_side)
        )
        try:
            outcomes.append(with_warnings(job))
        finally:
            finished.set()

    threading.Thread(target=work, args=[ledger.start(index)], daemon=True).start()
    try:
        while not finished.wait(_TICK):
            ledger.advance(index, fraction)
    finally:
        cancelled.set()
        finished.wait(_SECONDS_TO_STOP)
        if outcomes:
            ledger.finish(index, outcomes[0])
