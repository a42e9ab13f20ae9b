"""Running tasks on a Dask cluster whose workers share the files."""

import os
import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import replace
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from ... import __version__
from ...io.weights.shipped import shipped_path
from ...support.cores import core_count
from ...support.errors import OptionError
from ..ledger import Ledger
from ..settings import Settings
from ..task import Outcome, Task
from .cluster_task import run_remote, unfit
from .connecting import connect
from .local_cluster import local_cluster

_TASKS_A_THREAD = 2
_SECONDS_BETWEEN_COUNTS, _SECONDS_TO_ANSWER = 1.0, 60
_SECONDS_BEFORE_NOTE, _SECONDS_WITHOUT_WORKERS = 5, 600


def _absolute(task: Task) -> Task:
    """Workers have their own working folders."""
    here = os.getcwd()
    input, output, reference = (
        path and os.path.join(here, path) for path in (task.input, task.output, task.reference)
    )
    return replace(task, input=str(input), output=output, reference=reference)


def _check_workers(client: Client, paths: list[str]) -> None:
    """Refuse a worker of another version, or one that cannot see ``paths``, before anything is written."""

    # A nested function is sent whole, so it runs where this package is missing.
    def probe() -> tuple[str | None, list[str]]:
        import importlib.util
        import os

        package = importlib.util.find_spec("cspdenoise") and importlib.import_module("cspdenoise")
        return getattr(package, "__version__", None), [path for path in paths if not os.path.exists(path)]

    for worker, answer in client.run(probe, on_error="return", callback_timeout=_SECONDS_TO_ANSWER).items():
        if isinstance(answer, OSError):  # Lost meanwhile.
            continue
        if isinstance(answer, BaseException):
            raise OptionError(f"the Dask worker {worker} cannot run this version of cspdenoise: {answer}")
        if error := unfit(worker, answer[0], __version__, answer[1]):
            raise error


class _Run:
    def __init__(
        self, client: Client, ledger: Ledger, settings: Settings, folders: Sequence[str], cores: int
    ) -> None:
        self.client, self.ledger, self.cores = client, ledger, cores
        self.shared = [os.path.abspath(folder) for folder in folders]
        dictionary = settings.options.dictionary
        if dictionary and not shipped_path(dictionary):
            self.shared.append(os.path.abspath(str(dictionary)))
            settings = replace(settings, options=replace(settings.options, dictionary=self.shared[-1]))
        self.settings = settings
        self.waiting = deque(range(len(ledger.tasks)))
        # Dask blames a dying worker on every task that it held, so those get a second try, one at a time.
        self.suspects: deque[int] = deque()
        self.second_try = False
        self.flying: dict[Future, int] = {}
        self.landed: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def run(self, most_at_once: int | None, note: Callable[[str], None] | None) -> None:
        first = _absolute(self.ledger.tasks[0])
        _check_workers(self.client, [first.input, *filter(None, [first.reference]), *self.shared])
        threads, counted, staffed, noted = 0, 0.0, time.monotonic(), False
        try:
            while self.waiting or self.flying or self.suspects:
                now = time.monotonic()
                if now - counted > _SECONDS_BETWEEN_COUNTS or not threads:
                    threads, counted = self._count_threads(), now
                if threads:
                    staffed, noted = now, False
                elif now - staffed > _SECONDS_WITHOUT_WORKERS:
                    raise OptionError(
                        f"the Dask scheduler has had no workers for {_SECONDS_WITHOUT_WORKERS} s"
                    )
                elif note and not noted and now - staffed > _SECONDS_BEFORE_NOTE:
                    note("The Dask scheduler has no workers. Waiting for one.")
                    noted = True
                self._submit(min(_TASKS_A_THREAD * threads, most_at_once or len(self.ledger.tasks)))
                try:
                    future = self.landed.get(timeout=0.2)
                except queue.Empty:
                    continue
                self._collect(future)
        finally:
            for future in self.flying:
                future.release()

    def _count_threads(self) -> int:
        if self.client.status != "running":
            raise ConnectionError
        return sum(self.client.nthreads(callback_timeout=_SECONDS_TO_ANSWER).values())

    def _submit(self, limit: int) -> None:
        if not self.waiting and not self.flying:
            self.waiting, self.suspects, self.second_try = self.suspects, deque(), True
        while self.waiting and len(self.flying) < (1 if self.second_try else limit):
            index = self.waiting.popleft()
            task = _absolute(self.ledger.tasks[index])
            arguments = __version__, task, self.settings, self.shared, self.cores, self.ledger.start(index)
            future = self.client.submit(run_remote, *arguments, key=f"cspdenoise-{uuid4().hex}")
            self.flying[future] = index
            future.add_done_callback(self.landed.put)

    def _collect(self, future: Future) -> None:
        index = self.flying.pop(future)
        task = self.ledger.tasks[index]
        try:
            outcome = future.result()
        except KilledWorker:
            if self.second_try:
                self.ledger.lose(index, "every worker that tried it died, perhaps for lack of memory")
            else:
                self.suspects.append(index)
            return
        except OptionError:
            if os.path.exists(task.input):
                raise
            outcome = Outcome("failed", f"{task.input}: no such file")
        except (CancelledError, OSError):
            raise
        except Exception as error:
            raise OptionError(
                f"the Dask cluster cannot run cspdenoise version {__version__}; install it on the scheduler "
                f"and on every worker ({type(error).__name__}: {error})"
            ) from None
        finally:
            future.release()
        self.ledger.finish(index, outcome)


def run_on_cluster(
    ledger: Ledger,
    settings: Settings,
    scheduler: str,
    *,
    jobs: int | None,
    folders: Sequence[str],
    note: Callable[[str], None],
) -> None:
    """Do the ledger's tasks on Dask. A cluster that cannot do them raises `OptionError`.

    ``folders`` are the output folders, which workers have to see. ``jobs`` is the size of a ``local``
    cluster, and otherwise bounds the files in progress, each of which takes one thread of a worker.
    """
    local = scheduler == "local"
    workers = min(core_count(jobs), len(ledger.tasks))
    with local_cluster(workers) if local else nullcontext(scheduler) as address, connect(address) as client:
        run = _Run(client, ledger, settings, folders, core_count(jobs) // workers if local else 1)
        try:
            run.run(None if local else jobs, None if local else note)
        except (CancelledError, OSError):
            raise OptionError(f"the Dask scheduler at {scheduler} no longer answers") from None
