"""Which labels mean another monitor's index of the depth of anaesthesia, such as BIS."""

import re

from apenmon.core.streams import Stream

# All run from 0 to 100, and fall as anaesthesia deepens.
_INDICES = {
    "BIS": r"bis(index|value)?|(nomeeg)?bispectral(index)?",
    "PSI": r"psi|patientstateindex",
    "qCON": r"qcon",
    "SE": r"(entropy)?se|stateentropy|eegentropy",
    "RE": r"(entropy)?re|responseentropy|emgentropy",
    "Narcotrend": r"narcotrend(index)?",
    "CSI": r"csi|cerebralstateindex",
    "WAVcns": r"wavcns",
}
INDEX_NAMES = tuple(_INDICES)
_FASTEST_INDEX_HZ = 10.0


def index_name(label: str) -> str | None:
    """The usual name of the index that a label stands for, if any."""
    bare = re.sub(r"[(\[].*[)\]]|[\s_.-]", "", label.rpartition("/")[2].casefold())
    return next((name for name, pattern in _INDICES.items() if re.fullmatch(pattern, bare)), None)


def index_columns(stream: Stream) -> tuple[tuple[int, str], ...]:
    """The columns that hold an index, each with its usual name."""
    names = (index_name(channel.label) for channel in stream.channels)
    return tuple(
        (column, name)
        for column, name in enumerate(names)
        # Two letters at the rate of a waveform are more likely an electrode.
        if name and (len(name) > 2 or stream.rate <= _FASTEST_INDEX_HZ)
    )
