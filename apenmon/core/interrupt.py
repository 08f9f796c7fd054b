from apenmon.core.system import on_interrupt

__all__ = ["on_interrupt"]
