"""The `geocov` command. Commands import the numerical code when they run, so that --help answers at once."""

from .commands import main

__all__ = ["main"]
