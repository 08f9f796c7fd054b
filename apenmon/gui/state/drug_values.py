"""The current drug concentrations and MAC, or the reason why each is blank."""

from dataclasses import replace
from math import isfinite

import numpy as np

from apenmon.gui.state.current_values import Value, end_tidal, outage_reason
from apenmon.gui.state.view import Frame
from apenmon.pharma.agents import ASSUMED_AGE
from apenmon.pharma.patient import Patient


def drug_effect_site(frame: Frame, drug: str) -> Value:
    course, status = frame.history.drugs, frame.status
    # Time stands still while no signal arrives, but the concentration does not.
    stalled = status.live and all(channel.problem for channel in status.channels)
    reason = outage_reason(status, frame.channel if stalled else None)
    if reason := reason or course.problem(drug, status.position_s):
        return Value(reason=reason)
    return Value(course.concentrations(drug, np.array([status.position_s])).ce.item())


def mac(frame: Frame) -> tuple[str, Value]:
    """The name says what the value allows for."""
    course, now = frame.history.drugs, np.array([frame.status.position_s])
    name, gas = "MAC", end_tidal(frame.status)
    if not course.is_gas_in_mac:
        has_n2o = course.n2o(now)[0] > 0
        if course.patient.age is None:
            course = replace(course, patient=Patient(ASSUMED_AGE))
            name = f"MAC{' + N2O' if has_n2o else ''} if aged {ASSUMED_AGE:g}"
        else:
            name = f"MAC{' + N2O' if has_n2o else ' at'} age {course.patient.age:g}"
    if not isfinite(gas.number):
        return name, Value()
    if reason := course.mac_problem(frame.status.position_s):
        return name, Value(reason=reason)
    return name, Value(course.mac(now, np.array([gas.number])).item())
