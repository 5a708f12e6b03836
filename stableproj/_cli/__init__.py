"""The `stableproj` command."""

import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout

from .._errors import AccuracyError, InputError, StableProjError
from .._wording import printable
from .arguments import parse
from .output import ExitCode, Outcome, show, strict_json
from .progress import progress_bar
from .summary import reduction_data, reduction_text


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    words = sys.argv[1:] if argv is None else list(argv)
    failed = True
    try:
        args = parse(words)
        # Whatever a solver prints must not end up inside the JSON.
        with redirect_stdout(sys.stderr), progress_bar() as progress:
            outcome = args.run(args, progress)
        failed = False
    except (Exception, KeyboardInterrupt) as error:
        outcome = _failure(error)
    if failed:
        show(outcome.text, sys.stderr)
    if "--json" in words:
        show(strict_json(outcome.data), sys.stdout)
    elif not failed:
        show(outcome.text, sys.stdout)
    return int(outcome.code)


def _failure(error: BaseException) -> Outcome:
    message, more = str(error), ""
    if isinstance(error, KeyboardInterrupt):
        code, message = ExitCode.INTERRUPTED, "interrupted"
    elif isinstance(error, InputError):
        code = ExitCode.BAD_INPUT
    elif isinstance(error, AccuracyError):
        code = ExitCode.INACCURATE
    elif isinstance(error, StableProjError):
        code = ExitCode.NO_MODEL
    elif isinstance(error, MemoryError):
        code, message = ExitCode.NO_MODEL, f"out of memory. {error}".strip()
    else:
        code, message = ExitCode.BUG, f"this is a bug, please report it: {error!r}"
        more = "\n" + "".join(traceback.format_exception(error))
    data = {"failure": type(error).__name__, "message": message, "exit_code": int(code)}
    if isinstance(error, AccuracyError):
        data["best"] = reduction_data(error.best)
        more = f"\nNothing was written. The best model found:\n{reduction_text(error.best)}"
    return Outcome(data, f"stableproj: {printable(message)}{more}", code)
