"""LSL as a `LiveSource`."""

from apenmon.core.errors import SourceLostError
from apenmon.lsl.discovery import StreamEntry, StreamWatcher, match_streams
from apenmon.lsl.inlet import LslConnection


class LslSource:
    """After its first connection, it connects again only to the same device."""

    def __init__(self, watcher: StreamWatcher, entry: StreamEntry | None = None) -> None:
        self._watcher = watcher
        self._entry = entry
        self._other_devices: set[str] = set()

    def connect(self, address: str) -> LslConnection:
        entries = self._watcher.entries()
        entry = self._find_again(entries) if self._entry else self._find_first(entries, address)
        connection = LslConnection(entry.info)
        self._entry = entry
        # A stream that existed alongside this one is another device, however alike.
        self._other_devices |= {other.uid for other in entries} - {entry.uid}
        return connection

    def was_restarted(self) -> bool:
        """True when the sender was restarted without its old connection being closed."""
        try:
            return self._find_again(self._watcher.entries()) != self._entry
        except SourceLostError:
            return False

    def _find_first(self, entries: list[StreamEntry], address: str) -> StreamEntry:
        # Only a gas stream is first found here, and a device may give its EEG the same name.
        found = match_streams(entries, address)
        found = [entry for entry in found if entry.role not in ("eeg", "ecg", "rr")]
        found = [entry for entry in found if entry.role == "gas"] or found
        if len(found) > 1:
            raise SourceLostError(f"several streams match: {'; '.join(map(str, found))}")
        if not found:
            raise SourceLostError("not found")
        return found[0]

    def _find_again(self, entries: list[StreamEntry]) -> StreamEntry:
        assert self._entry is not None
        newcomers = [entry for entry in entries if entry.uid not in self._other_devices]
        same = [entry for entry in newcomers if entry.device == self._entry.device]
        if self._entry in same:
            return self._entry
        if len(same) == 1:
            return same[0]
        if same:
            raise SourceLostError("several streams now look like it, so none is used")
        for entry in entries:
            if entry.device[:2] == self._entry.device[:2]:
                raise SourceLostError(
                    f"a different device has its name (source id {entry.source_id or 'none'}, on "
                    f"{entry.host}) and is not used; start again to monitor that one"
                )
        raise SourceLostError("not found")
