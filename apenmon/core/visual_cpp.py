from apenmon.core.system import install_runtime, runtime_problem

__all__ = ["install_runtime", "runtime_problem"]
