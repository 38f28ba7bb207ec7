"""The qnet command, and the one place where a failure becomes a message and an exit code."""

import io
import os
import sys
import threading
import time
from collections.abc import Sequence
from typing import NoReturn

import click

from qnet.cli import (
    deciding,
    explaining,
    fitting,
    inspecting,
    measuring,
    optimising,
    reporting,
    staffing,
    what_if,
)
from qnet.cli.output import report_failure
from qnet.deadline import process_began
from qnet.errors import InputError, InterruptedWork, OutOfMemoryError, QnetError
from qnet.interruption import watch
from qnet.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qnet")
def qnet() -> None:
    """Decide whom each server should work on next in a network of queues.

    \b
    Start with:
      qnet examples specs
      qnet train specs/nmodel.yaml
    """


for _command in (
    deciding.decide,
    explaining.explain,
    fitting.fit,
    inspecting.check,
    inspecting.examples,
    measuring.baseline,
    measuring.evaluate,
    optimising.train,
    optimising.solve_dp,
    reporting.compare,
    reporting.plot,
    staffing.staff,
    what_if.what_if,
):
    qnet.add_command(_command)


_last_word = threading.Lock()  # so that one failure is reported, by one thread


def run() -> NoReturn:
    """The command as a process of its own."""
    process_began.set(time.monotonic() - time.process_time())  # so far it has only computed
    watch(_give_up)
    code = main()
    if code == InterruptedWork.exit_code:
        _exit_now()
    sys.exit(code)


def _give_up(advice: str) -> None:
    with _last_word:
        report_failure(InterruptedWork(advice), as_json="--json" in sys.argv)
        _exit_now()


def _exit_now() -> NoReturn:
    """Without waiting for threads in compiled code. The workers follow."""
    sys.stdout.flush()
    os._exit(InterruptedWork.exit_code)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may not fit the locale
    try:
        return qnet.main(arguments, prog_name="qnet", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        path = context.command_path if context else "qnet"
        spaced = any(word.endswith(",") for word in arguments)
        cure = "Put no space after a comma." if spaced else f"See {path} --help."
        failure: QnetError = InputError(
            f"{error.format_message().rstrip('.')}. {cure}".replace("?.", "?")
        )
    except click.Abort as error:
        cause = error.__cause__ or error.__context__
        if isinstance(cause, EOFError):  # which click takes for Ctrl-D at a prompt
            raise cause from None
        failure = InterruptedWork(str(cause or "") or "interrupted")
    except MemoryError:
        failure = OutOfMemoryError(
            "there is not enough memory; close other programs, or ask for less"
        )
    except QnetError as error:
        failure = error
    with _last_word:
        report_failure(failure, as_json="--json" in arguments)
    return failure.exit_code
