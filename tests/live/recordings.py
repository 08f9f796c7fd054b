"""Small recordings, made by the real recorder."""

import logging
from logging.handlers import BufferingHandler

import numpy as np
import pyxdf

from apenmon.case.arrivals import ArrivalTranslator
from apenmon.core.streams import Channel, Chunk, Marker, Stream
from apenmon.formats.readings import NumericReadings
from apenmon.formats.xdf.arrivals import GAS_KEY, ClockOffset, Received, StreamOpened
from apenmon.live.recorder import start_recorder
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.settings import override_settings
from apenmon.record.entries import Edit, GasEntry
from tests.device import samples
from tests.support import settings

AMP = Stream("SIMULATED <amp> & co", 125.0, (Channel("Fp1", "uV"),), "EEG", simulated=True)
MACHINE = Stream("SIMULATED gas", 1.0, (Channel("EtDES", "%"),), "Gas", simulated=True)
MARKER = Marker(2.5, 'incision </b> "é" =1+1')


def recorder_for(path, blind=False):
    began = settings(blinding={"blind": True}) if blind else settings()
    return start_recorder(path, NumericReadings(["Fp1"], [], began, simulated=True), began)[0]


def second(number):
    index = np.arange(125 * number, 125 * (number + 1))
    return Received("amp", Chunk(500 + index / 125, samples(index[0], index[-1] + 1, 125, 1)))


def arrivals(seconds):
    yield from (StreamOpened("amp", AMP), StreamOpened(GAS_KEY, MACHINE))
    yield from (ClockOffset("amp", 500, 1000), ClockOffset(GAS_KEY, 1500, 0))
    for number in range(seconds):
        if number < 4:
            yield Received(GAS_KEY, Chunk(np.array([1500.0 + number]), np.array([[number + 1.0]])))
        yield second(number)
        if number == 2:
            yield MARKER
        if number == 3:
            yield SettingsChange(4.0, override_settings(settings(), {"eeg": {"m": 3}}))
        if number == 5:
            yield Edit(key="typed", entry=GasEntry(time_s=6.0, percent=7.5), during_case=True)


def record(path, seconds=8, *, blind=False):
    """Returns the outputs, as a live session would have shown them."""
    recorder, translator = recorder_for(path, blind), ArrivalTranslator(settings())
    pipeline = Pipeline(settings(), PluginMeasures(()), revisable=True)
    outputs = []
    for arrival in arrivals(seconds):
        recorder.record(arrival)
        if isinstance(arrival, Edit):
            outputs += pipeline.handle(pipeline.record.after(arrival))
        for event in translator.translate(arrival):
            outputs += pipeline.handle(event)
    recorder.write(outputs)
    recorder.close()
    return outputs


def load_quietly(path):
    """The streams as pyxdf loads them, which must warn of nothing and agree with their footers."""
    handler, logger = BufferingHandler(100), logging.getLogger("pyxdf")
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        # As the manual advises. Its dejittering warns of any outage.
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    finally:
        logger.removeHandler(handler)
    assert [one.getMessage() for one in handler.buffer] == []
    for stream in streams:
        assert stream["footer"]["info"]["sample_count"] == [str(len(stream["time_stamps"]))]
    return streams
