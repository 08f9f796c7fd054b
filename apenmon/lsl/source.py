"""LSL as a live source that stays with one device."""

from apenmon.core.errors import SourceLostError
from apenmon.lsl.discovery import StreamEntry, StreamWatcher, named
from apenmon.lsl.inlet import LslConnection


class LslSource:
    """After its first connection, it connects again only to the same device."""

    def __init__(self, watcher: StreamWatcher, entry: StreamEntry | None = None) -> None:
        self._watcher = watcher
        self._entry = entry
        self._bystanders: set[str] = set()

    def connect(self, address: str) -> LslConnection:
        entries = self._watcher.entries()
        entry = self._first(entries, address) if self._entry is None else self._again(entries)
        connection = LslConnection(entry.info)
        self._entry = entry
        # A twin that was there all along is another device, however alike it looks.
        self._bystanders |= {other.address for other in entries} - {entry.address}
        return connection

    def has_successor(self) -> bool:
        """True when the sender was restarted without its old connection being closed."""
        try:
            return self._again(self._watcher.entries()) != self._entry
        except SourceLostError:
            return False

    def _first(self, entries: list[StreamEntry], address: str) -> StreamEntry:
        # Only a gas stream is first found here, and a device may give its EEG the same name.
        found = [one for one in named(entries, address) if one.role not in ("eeg", "ecg", "rr")]
        found = [entry for entry in found if entry.role == "gas"] or found
        if len(found) > 1:
            raise SourceLostError(f"several streams match: {'; '.join(map(str, found))}")
        if not found:
            raise SourceLostError("not found")
        return found[0]

    def _again(self, entries: list[StreamEntry]) -> StreamEntry:
        assert self._entry is not None
        newcomers = [entry for entry in entries if entry.address not in self._bystanders]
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
