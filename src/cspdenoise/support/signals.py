"""Making Ctrl-C and SIGTERM wait for a step that must not be cut in two."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def deferred_signals() -> Iterator[list[Callable[[], object]]]:
    """Hold back the Python handler of a request to stop. The list gets the call that was held back."""
    waiting: list[Callable[[], object]] = []
    ours = threading.current_thread() is threading.main_thread()
    installed = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if ours}
    handlers = {int(number): handler for number, handler in installed.items() if callable(handler)}

    def defer(number: int, frame: FrameType | None) -> None:
        if waiting:
            waiting.pop()()
        else:
            waiting.append(lambda: handlers[number](number, frame))

    for number in handlers:
        signal.signal(number, defer)
    try:
        yield waiting
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
