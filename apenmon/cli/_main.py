"""The `apenmon` script of an environment that was set up by version 0.1.0 imports this name."""

from apenmon.cli.main import main

__all__ = ["main"]
