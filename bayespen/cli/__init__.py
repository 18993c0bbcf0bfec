"""The command line: parse, call, print."""

from __future__ import annotations

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from bayespen.cli.flags import parse
from bayespen.cli.terminal import Terminal
from bayespen.errors import BayespenWarning, DataError, ModelError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def command() -> NoReturn:
    """The installed command. Looking for garbage among the libraries' many objects would take a second or more."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0; 2 for bad input; 3 for a fit that did not converge."""
    terminal = Terminal()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BayespenWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
            name, module, options = parse(sys.argv[1:] if arguments is None else list(arguments))
            terminal.json = options.pop("json", False)
            return getattr(importlib.import_module(f"bayespen.cli.{module}"), name)(options, terminal)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 0
    except (DataError, ModelError, OSError) as error:
        terminal.fail(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        terminal.note("Interrupted. Earlier results are as they were.")
        return INTERRUPTED
