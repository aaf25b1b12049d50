"""The `nppq` command. Its flags are public; its Python names, but for `main`, are not."""

from ._app import main

__all__ = ["main"]
