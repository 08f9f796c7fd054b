"""Fills numba's cache before the tests start."""

from apenmon.config.load import load_settings
from apenmon.planning.case import plan_case
from apenmon.session.warm_up import warm_up
from apenmon.simulator.case import simulate_case

if __name__ == "__main__":
    settings = load_settings(None, {"input": {"kind": ["eeg", "ecg"]}, "heart": {"epoch": 30}})
    case = plan_case(simulate_case(), settings)
    warm_up(case.signals, settings)
    list(case.outputs(details=True, until_s=60))
