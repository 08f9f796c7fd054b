"""One open LSL stream. Every call into liblsl has a time-out, as the default is for ever."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from apenmon.core.liblsl import load_pylsl
from apenmon.core.messages import Message, SourceLostError
from apenmon.core.streams import Chunk
from apenmon.formats.stream_xml import parse_header, stream_from_xml

if TYPE_CHECKING:
    from pylsl import StreamInfo

_TIMEOUT_S = 3.0
_MAX_VALUES_PULLED = 2**17
_MAX_TEXTS_PULLED = 1024
_BUFFERED_VALUES = 2**23
_SAME_CLOCK_S = 0.001


class LslConnection:
    """An LSL inlet. The sender starts to transmit at the first `pull`."""

    def __init__(self, info: "StreamInfo") -> None:
        pylsl = load_pylsl()
        values_per_s = max(1.0, info.nominal_srate()) * max(1, info.channel_count())
        buffer_s = int(min(max(_BUFFERED_VALUES / values_per_s, 30), 600))
        # With recovery on, a dead source never raises, and may return at another rate unseen.
        self._inlet = pylsl.StreamInlet(info, max_buflen=buffer_s, recover=False, as_numpy=True)
        if info.channel_format() == pylsl.cf_int64:
            # pylsl refuses this format on Windows, although liblsl has it there too.
            self._inlet.do_pull_chunk = pylsl.lib.lib.lsl_pull_chunk_l
        with _as_source_lost():
            self.header: str = self._inlet.info(_TIMEOUT_S).as_xml()
        try:
            self._description = parse_header(self.header)
            self.stream = stream_from_xml(self._description)
        except ValueError as error:
            raise SourceLostError(f"its description cannot be used: {error}") from None
        is_text = info.channel_format() == pylsl.cf_string
        max_values = _MAX_TEXTS_PULLED if is_text else _MAX_VALUES_PULLED
        self._max_samples = max(2, max_values // len(self.stream.channels))
        self._is_open = False
        self._correction = 0.0

    def metadata(self, name: str) -> str | None:
        """Read a field that apenmon's own outlets put in their description."""
        return self._description.findtext(f"desc/apenmon/{name}")

    def clock_correction(self) -> float:
        """Seconds to add to the sender's LSL clock to get ours, as last measured."""
        with suppress(SourceLostError), _as_source_lost():
            self._correction = self._inlet.time_correction(0.0 if self._is_open else 1.5)
        return 0.0 if abs(self._correction) < _SAME_CLOCK_S else self._correction

    def has_samples(self) -> bool:
        """True if a pull would return samples. It takes none."""
        self._open()
        return bool(self._inlet.samples_available())

    def pull(self, timeout: float) -> Chunk | None:
        self._open()
        with _as_source_lost():
            samples, stamps = self._inlet.pull_chunk(timeout, self._max_samples, min_samples=1)
        return Chunk(stamps, samples) if len(stamps) else None

    def close(self) -> None:
        self._inlet.close_stream()

    def _open(self) -> None:
        if not self._is_open:
            with _as_source_lost():
                self._inlet.open_stream(_TIMEOUT_S)
            self._is_open = True


@contextmanager
def _as_source_lost() -> Iterator[None]:
    errors = load_pylsl().util
    try:
        yield
    except errors.LostError:
        raise SourceLostError(Message("sender_gone", "its sender has gone")) from None
    except errors.TimeoutError:
        cause = Message("no_answer", "it does not answer; a firewall may be in the way")
        raise SourceLostError(cause) from None
