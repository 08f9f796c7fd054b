"""What tests of live sessions share."""

import numpy as np

from apenmon.case.case import plan_case
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.live.session import LiveOptions, LiveSession
from tests.device import samples
from tests.support import settings, table

GAS = {"name": "machine", "type": "Gas", "rate": 5, "packet": 1, "labels": ["EtDES"], "unit": "%"}


def live(config=None, **options):
    return LiveSession(
        config or settings(), LiveOptions(**{"record": False, "wait_s": 90} | options)
    )


def problem(session):
    return "".join(str(channel.problem) for channel in session.status().channels)


def link(session, is_gas=False):
    return "".join(str(link.text) for link in session.status().links if link.is_gas == is_gas)


def finished(session):
    assert session.wait(120)
    assert session.status().state == "ended", str(session.status().message)


def from_the_samples(seconds):
    stream = Stream("amp", 250.0, (Channel("Fp1", "uV"),), exact_times=True)
    track = Track.from_arrays(stream, np.arange(250 * 40) / 250, samples(0, 250 * 40, 250, 1))
    return table(plan_case(Recording("", (track,), 40), settings()).outputs(until_s=seconds))
