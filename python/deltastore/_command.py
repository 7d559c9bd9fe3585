"""The programs `store` and `git-remote-store`, which pip puts on the path."""

import signal
import sys

from ._native import run_command


def store() -> None:
    _run(sys.argv[1:])


def git_remote_store() -> None:
    _run(["git-remote", "--", *sys.argv[1:]])


def _run(words: list[str]) -> None:
    # Python's own handler would only note a Ctrl-C, and the command never returns to Python.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    run_command(words)
