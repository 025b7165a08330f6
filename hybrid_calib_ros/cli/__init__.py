"""The `hybrid-calib` command. `arguments.py` has the flags, and each verb is a module with `run(args) -> int`."""

from __future__ import annotations

import importlib
import logging
import os
import sys
from collections.abc import Sequence

from hybrid_calib_ros.cli.arguments import make_parser
from hybrid_calib_ros.cli.process import tune_for_one_command
from hybrid_calib_ros.errors import CalibrationError, InputError

EXIT_NO_RESULT, EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_BROKEN_PIPE = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """With no `argv`, the process is taken to be the command's own."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        return _fail("interrupted", EXIT_INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except CalibrationError as error:
        return _fail(f"error: {error}", EXIT_NO_RESULT)
    except InputError as error:
        return _fail(f"error: {error}", EXIT_BAD_INPUT)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        return _fail(f"error: {cause}", EXIT_BAD_INPUT)
    except MemoryError:
        return _fail("error: there is not enough memory for this input", EXIT_NO_RESULT)


def _run(argv: Sequence[str] | None) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # names of files and views may hold anything
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    parser = make_parser()
    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        parser.print_help(sys.stderr)
        return EXIT_BAD_INPUT
    args = parser.parse_args(words)
    if argv is None:
        tune_for_one_command()
    status: int = importlib.import_module(f"{__name__}.{args.verb}").run(args)
    sys.stdout.flush()
    return status


def _fail(message: str, status: int) -> int:
    print(f"hybrid-calib: {message}", file=sys.stderr)
    return status
