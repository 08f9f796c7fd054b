"""A plugin's live source gets the checks and the reconnection that LSL gets."""

from apenmon.live import listener
from tests.live.sessions import live, problem
from tests.plugin_packages import install  # noqa: F401
from tests.support import until

SOURCE = """
    import time
    import numpy as np
    from apenmon.plugin import Channel, Chunk, Stream
    from tests.device import samples

    class Connection:
        '''It says 250 Hz and sends 125, until it falls silent with no error.'''

        stream = Stream("serial amp", 250.0, (Channel("Fp1", "uV"),), "EEG")

        def __init__(self, silence):
            self.began, self.sent, self.silence = time.time(), 0, silence

        def pull(self, timeout):
            time.sleep(0.04)
            if self.silence.exists():
                self.silence.unlink()
                self.pull = time.sleep
            start, self.sent = self.sent, int((time.time() - self.began) * 125)
            stamps = self.began + np.arange(start, self.sent) / 125
            return Chunk(stamps, samples(start, self.sent, 125, 1))

        def close(self):
            pass

    class Plugin:
        def connect(self, address):
            from pathlib import Path
            return Connection(Path(address))
"""


def test_its_rate_is_measured_and_a_silent_one_is_opened_again(
    install,  # noqa: F811
    started,
    tmp_path,
    monkeypatch,
):
    monkeypatch.setattr(listener, "_REOPEN_AFTER_S", 3.0)
    install("sources", "serial", SOURCE)
    session = live(streams=[f"serial:{tmp_path / 'silence'}"])
    collector = started(session)
    offer = until(lambda: session.status().offer)
    assert offer.rate_hz == 125
    blank_s = session.status().position_s
    session.accept(offer)
    until(lambda: collector.good(blank_s + 1))
    (tmp_path / "silence").touch()
    until(lambda: "no signal" in problem(session))
    silent_s = session.status().position_s
    assert until(lambda: collector.good(silent_s + 3))[-1].median_hz < 12
