"""Writes EDF and BDF byte by byte, so that tests can write what edfio would refuse to."""

import numpy as np

from tests.device import samples

GENERAL = {
    "version": (8, "0"),
    "patient": (80, "X X X X"),
    "recording": (80, "Startdate 02-MAR-2021 X X X"),
    "date": (8, "02.03.21"),
    "time": (8, "10.20.30"),
    "header_bytes": (8, None),
    "reserved": (44, ""),
    "records": (8, None),
    "duration": (8, "1"),
    "count": (4, None),
}
SIGNAL = {
    "label": (16, "EEG Fp1"),
    "transducer": (80, ""),
    "unit": (8, "uV"),
    "low": (8, "-3276.8"),
    "high": (8, "3276.7"),
    "lowest": (8, "-32768"),
    "highest": (8, "32767"),
    "filters": (80, ""),
    "samples": (8, None),
    "spare": (32, ""),
}
RAMP = np.arange(400).reshape(4, 100)


def cell(value, width):
    raw = value if isinstance(value, bytes) else str(value).encode("latin-1")
    assert len(raw) <= width
    return raw.ljust(width)


def write_edf(path, signals=({},), annotations=None, width=2, **general):
    """A signal is its header fields, and `digital` with a row for each record."""
    signals = [{"digital": RAMP, **signal} for signal in signals]
    parts = [
        signal["digital"].astype("<i4")[..., None].view(np.uint8)[..., :width] for signal in signals
    ]
    parts = [part.reshape(len(part), -1) for part in parts]
    if annotations is not None:
        raw = b"".join(text.ljust(120, b"\0") for text in annotations)
        parts.append(np.frombuffer(raw, np.uint8).reshape(-1, 120))
        signals.append({"label": "EDF Annotations" if width == 2 else "BDF Annotations"})
    general = {
        "version": "0" if width == 2 else "\xffBIOSEMI",
        "header_bytes": 256 * (len(signals) + 1),
        "records": len(parts[0]),
        "count": len(signals),
        **general,
    }
    header = [cell(general.get(key, usual), size) for key, (size, usual) in GENERAL.items()]
    for key, (size, usual) in SIGNAL.items():
        for signal, part in zip(signals, parts, strict=True):
            header.append(
                cell(signal.get(key, part.shape[1] // width if usual is None else usual), size)
            )
    path.write_bytes(b"".join(header) + np.hstack(parts).tobytes())
    return path


def stamps(*onsets):
    return [f"+{onset}\x14\x14\0".encode() for onset in onsets]


def read_all(track, columns=None):
    chunks = list(track.read(range(len(track.stream.channels)) if columns is None else columns))
    return (
        np.concatenate([chunk.times for chunk in chunks]),
        np.concatenate([chunk.samples for chunk in chunks]),
    )


def write_part(folder, first_s, *, name=None, rate=178, scale=1, unit="uV", **general):
    """Write a SedLine's 10 s, from so long after 09:00. `scale` widens the physical range."""
    clock = f"09.{first_s // 60:02}.{first_s % 60:02}"
    digital = np.round(10 * samples(first_s * rate, (first_s + 10) * rate, rate, 1) / scale)
    size = scale / (1000 if unit == "mV" else 1)
    ranges = {"low": f"{-3276.8 * size:g}", "high": f"{3276.7 * size:g}"}
    signal = {"label": "EEG L1(Fp1)", "unit": unit, "digital": digital.reshape(10, rate), **ranges}
    path = folder / (name or f"EEG_210302_{clock.replace('.', '')}.edf")
    return write_edf(path, [signal], time=clock, **general)
