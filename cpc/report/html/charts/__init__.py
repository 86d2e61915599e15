"""Each chart is a function that yields it only where it applies."""

import os
import sys
from contextlib import ExitStack, chdir, suppress
from pathlib import Path


def _import_matplotlib() -> None:
    """Import it without the user's settings, some of which make the import fail; then apply those that work.

    The charts ignore them, but a program that calls cpc may go on to draw its own.
    """
    theirs = {name: os.environ.pop(name) for name in ("MPLBACKEND", "MATPLOTLIBRC") if name in os.environ}
    with ExitStack() as stack:
        stack.callback(os.environ.update, theirs)
        os.environ["MATPLOTLIBRC"] = os.devnull
        stack.callback(os.environ.pop, "MATPLOTLIBRC")
        if Path("matplotlibrc").exists():  # which would come first
            stack.enter_context(chdir(Path(__file__).parent))
        import matplotlib

    with suppress(OSError, ValueError):
        matplotlib.rc_file(matplotlib.matplotlib_fname(), use_default_template=False)
    with suppress(KeyError, ValueError):
        matplotlib.rcParams["backend"] = theirs["MPLBACKEND"]


if "matplotlib" not in sys.modules:
    _import_matplotlib()
