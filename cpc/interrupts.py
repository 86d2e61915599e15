"""Making Ctrl-C wait where it would leave a mess, and act where native code would make it wait."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_WAKE_SECONDS = 0.1


@contextmanager
def stops_deferred() -> Iterator[Callable[[], None]]:
    """Hold Ctrl-C and requests to terminate until the block ends, or until it calls the function that is yielded."""
    caught: list[int] = []
    handlers: dict[int, Any] = {}

    def stop_if_asked() -> None:
        while caught:
            if not callable(handler := handlers[caught[0]]):
                raise SystemExit(128 + caught[0])  # The block tidies up, and the signal then ends the process.
            handler(caught.pop(0), None)

    try:
        with ExitStack() as stack:
            for kind in _STOPS if threading.current_thread() is threading.main_thread() else ():
                if (before := signal.getsignal(kind)) != signal.SIG_IGN:
                    handlers[kind] = signal.SIG_DFL if before is None else before
                    stack.callback(signal.signal, kind, handlers[kind])
                    signal.signal(kind, lambda number, _: caught.append(number))
            yield stop_if_asked
    finally:
        for number in caught[:1]:
            signal.raise_signal(number)


def result_of(future: Future[Result]) -> Result:
    """Wait for a result in short spells. One long wait sleeps through Ctrl-C on Windows, and once Polars is loaded."""
    while True:
        try:
            future.exception(_WAKE_SECONDS)
        except TimeoutError:
            continue
        return future.result()


def interruptibly(call: Callable[[], Result]) -> Result:
    """Return the result of a long native call. Ctrl-C stops the wait at once, and leaves the call to end by itself."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return result_of(future)
