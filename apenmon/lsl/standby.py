"""Keeps a second inlet ready while a stream is silent."""

import time
from contextlib import suppress

from apenmon.core.errors import SourceLostError
from apenmon.lsl.inlet import LslConnection
from apenmon.lsl.source import LslSource

_RENEW_AFTER_S = 10.0
_RETRY_S = 1.0
_OLD_GOES_FIRST_S = 0.5


class Standby:
    """When the sender's TCP gives up in an outage, an inlet is never told, and stays silent.

    Only a new inlet gets samples again. The old one is kept until then, as the sender may still
    hold a backlog for it.
    """

    def __init__(self, source: LslSource, current: LslConnection) -> None:
        self._source = source
        self._current = current
        self._spare: LslConnection | None = None
        self._renew_at = 0.0

    def successor(self) -> LslConnection | None:
        """A new connection that has samples while the current one has none. It may take seconds."""
        try:
            if self._spare is not None and self._spare.has_samples():
                time.sleep(_OLD_GOES_FIRST_S)
                spare, self._spare = self._spare, None
                if not self._current.has_samples():
                    return spare
                spare.close()
            elif time.monotonic() > self._renew_at:
                self._renew()
        except SourceLostError:
            self.close()
            self._renew_at = time.monotonic() + _RETRY_S
        return None

    def close(self) -> None:
        spare, self._spare, self._renew_at = self._spare, None, 0.0
        if spare is not None:
            spare.close()

    def _renew(self) -> None:
        fresh = self._source.connect("")
        fresh.clock_correction()
        with suppress(SourceLostError):
            if self._spare is not None and self._spare.has_samples():
                return fresh.close()
        self.close()
        self._spare, self._renew_at = fresh, time.monotonic() + _RENEW_AFTER_S
        fresh.has_samples()
