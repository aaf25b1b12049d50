"""The start of the `nppq` script. It is outside the package, to run before JAX is imported."""

import os
import signal


def main() -> None:
    """Import the commands, which takes a second, and run the one that was asked for.

    A `KeyboardInterrupt` inside an import shows a traceback, and JAX's hook in the garbage
    collector can swallow it. Nothing is written yet, so Ctrl-C ends the process outright.
    """
    if (handler := signal.getsignal(signal.SIGINT)) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda number, _: os._exit(128 + number))
    from nppq_jax import cli

    signal.signal(signal.SIGINT, handler)
    cli.main()
