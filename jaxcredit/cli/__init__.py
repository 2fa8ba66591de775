"""The command line: it parses, calls `jaxcredit.commands`, and prints."""

import logging
import os
import sys
from collections.abc import Sequence

# NumPy's idle BLAS threads would spin for 2^28 cycles after each call, on the kernels' cores.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

from cyclopts import CycloptsError

from jaxcredit.cli.app import app
from jaxcredit.cli.printing import plain
from jaxcredit.cli.settings import settings_for
from jaxcredit.errors import InputError

_UNUSABLE_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 2 for unusable input, 3 for partial failure."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Labelled())
    (log := logging.getLogger("jaxcredit")).addHandler(handler)
    level = log.level
    log.setLevel(logging.INFO)
    try:
        words = sys.argv[1:] if arguments is None else list(arguments)
        app.config = settings_for(app, words) or ()
        return int(app(words, exit_on_error=False, result_action="return_value") or 0)
    except CycloptsError:
        return _UNUSABLE_INPUT
    except InputError as error:
        print(f"error: {plain(str(error), keep_lines=True)}", file=sys.stderr)
        return _UNUSABLE_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants; Python must not flush to it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Labelled(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = "warning: " if record.levelno >= logging.WARNING else "read "
        return label + plain(record.getMessage(), keep_lines=True).replace("\n", "\n  ")
