"""How kernels are compiled, and a way to hear that it is happening."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numba import njit
from numba.core import event

from cpc.kernels.caching import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Cached on disk and free of the GIL. Fused multiply-add is the only liberty taken with floats."""
    compiled = njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    compiled._cache = cache_for(function)  # what `cache=True` would set
    return compiled


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to the arrays that it hands its helpers."""
    compiled = njit(nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)(function)
    compiled._cache = cache_for(function)
    return compiled


def helper(function: Function) -> Function:
    """Part of a kernel, and cached with it. Numba does not notice edits to a helper in another file."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return njit(nogil=True, error_model="numpy", fastmath={"contract"}, **options)(function)


def routine(function: Function) -> Function:
    """A helper too long to copy into each place that calls it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(nogil=True, error_model="numpy", fastmath={"contract"}, **options)(function)


def summing_helper(function: Function) -> Function:
    """A helper that may reorder a sum, which lets it use vector instructions."""
    return njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})(function)


@contextmanager
def on_first_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if a kernel has to be compiled rather than loaded from the cache."""
    pending = [callback]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
