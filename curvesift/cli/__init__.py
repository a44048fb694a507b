"""The `curvesift` command. Heavy imports wait inside the commands, so that `--help` is instant."""

from curvesift.cli.commands import main

__all__ = ["main"]
