"""The `ringnav` command: turns bad input into one line and an exit status."""

import atexit
import errno
import gc
import logging
import os
import sys
from typing import Any, NoReturn

from navcore.errors import RingnavError
from ringnav import surroundings

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def build_app() -> Any:
    from ringnav.commands import app

    return app.build_app()


def _fail(text: str, status: int) -> NoReturn:
    print("ringnav: " + " ".join(text.splitlines()), file=sys.stderr)
    sys.exit(status)


def _failure_text(error: OSError) -> str:
    if error.filename:
        return f"{error.filename}: {error.strerror}"
    if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return str(error)
    # The writer of each file names it, which leaves standard output.
    # What is left in the buffer would fail again at exit, with a traceback.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return f"cannot write to standard output: {error.strerror}"


def main() -> None:
    if line := surroundings.unsupported():
        _fail(line, 1)
    # With None in its place, the import of a hidden package fails without running the user's file.
    hidden = surroundings.shadows()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    # Many processes share few cores, and replicas agree to the bit only if BLAS adds in one order.
    # BLAS reads these when numpy is first imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    # Importing numba makes a great many objects that live to the end. Searching them for cycles, again
    # and again and once more at exit, would take a quarter of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    logging.basicConfig(format="ringnav: %(message)s")
    logging.getLogger("estimator.methods").setLevel(logging.INFO)
    import typer

    from ringnav.commands.app import run_command
    from ringnav.commands.stages import showing_stages

    try:
        with showing_stages():
            sys.exit(run_command(sys.argv[1:]))
    except ModuleNotFoundError as error:
        if not (line := hidden.get((error.name or "").partition(".")[0])):
            raise
        _fail(line, 1)
    except RingnavError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(_failure_text(error), 1)
    except typer.Abort:
        sys.exit(130)
    except Exception as error:
        # Typer's usage errors: their common class moves between its releases.
        if not hasattr(error, "format_message"):
            raise
        _fail(error.format_message(), 2)
