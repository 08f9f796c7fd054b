"""Goes once session/base.py imports from `apenmon.pipeline.warm_up`."""

from apenmon.pipeline.warm_up import warm_up

__all__ = ["warm_up"]
