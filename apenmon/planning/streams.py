"""Plans what to monitor in a set of streams, live or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass

from apenmon.config.settings import Settings
from apenmon.core.streams import Stream
from apenmon.formats.xdf.arrivals import GAS_KEY, SPARSE_KEYS
from apenmon.pipeline.plan import GasPlan, SignalPlan
from apenmon.pipeline.route import make_chain
from apenmon.planning.gas.channel import plan_gas
from apenmon.planning.signals import describe_signal, plan_signals


@dataclass(frozen=True)
class Plan:
    signals: tuple[SignalPlan, ...]
    gas: GasPlan | None
    description: list[str]
    """What was chosen and assumed, a line each."""


def plan_streams(streams: Mapping[str, Stream], settings: Settings, *, gas: bool = True) -> Plan:
    """The stream under `GAS_KEY` holds the gas; without it, a channel of another stream may.

    Pass `gas=False` when the gas comes from elsewhere, or is chosen by its values.
    """
    others = {key: stream for key, stream in streams.items() if key not in SPARSE_KEYS}
    signals = plan_signals(others, settings.input)
    for plan in signals:
        # A chain refuses a rate or a unit that it cannot work with.
        make_chain(plan, settings)
    gas_plan, gas_line = None, ""
    if gas and (label := settings.gas.source) != "none":
        named = GAS_KEY in streams
        candidates = {GAS_KEY: streams[GAS_KEY]} if named else others
        gas_plan, gas_line = plan_gas(candidates, settings.gas, label=label, required=named)
    lines = dict.fromkeys([*map(describe_signal, signals), gas_line])
    return Plan(signals, gas_plan, [line for line in lines if line])
