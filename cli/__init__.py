"""The `thiele` command. It loads, dispatches and prints."""

from thiele.cli.process import main

__all__ = ["main"]
