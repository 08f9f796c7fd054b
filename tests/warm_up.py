"""Fills numba's cache before the tests start."""

from apenmon.pipeline.warm_up import fill_cache

if __name__ == "__main__":
    fill_cache()
