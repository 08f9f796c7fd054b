"""Fills numba's cache before the tests start."""

from apenmon.session.warm_up import warm_up_everything

if __name__ == "__main__":
    warm_up_everything()
