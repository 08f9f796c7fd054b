"""A new export takes one profile."""

import pytest
from numpy.testing import assert_array_equal

from apenmon.core.messages import InputError
from apenmon.formats.labels import role_of
from apenmon.formats.text import profiles
from apenmon.formats.text.profiles import Profile
from tests.formats.text.tables import WAVE, read, table

ACME = Profile(
    "Acme",
    title=r"acme sleep band",
    labels=lambda layout: ["Left", "Right"],
    signals=r"left|right",
    unit="mV",
    rate=200,
    kind="eeg",
)
EXPORT = table("# ACME Sleep Band", *WAVE.T)


def test_one_profile_gives_an_unknown_export_its_names_unit_rate_and_kind(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="states no sampling rate"):
        read(tmp_path, EXPORT)
    monkeypatch.setattr(profiles, "PROFILES", (*profiles.PROFILES, ACME))
    found = read(tmp_path, EXPORT)
    assert (found.labels, found.stream.rate) == (["Left", "Right"], 200)
    channels = found.stream.channels
    assert {(role_of(channel, found.stream), channel.unit) for channel in channels} == {
        ("eeg", "mV")
    }
    assert_array_equal(found.samples, WAVE)
    assert "unit_assumed" in [note.code for note in found.recording.notes]


def test_what_the_file_states_beats_its_profile(tmp_path, monkeypatch):
    monkeypatch.setattr(profiles, "PROFILES", (*profiles.PROFILES, ACME))
    above = "# ACME Sleep Band\n# Sample rate = 250 Hz\nLeft [uV],Right [uV]"
    found = read(tmp_path, table(above, *WAVE.T))
    assert (found.stream.rate, found.stream.channels[0].unit) == (250, "µV")
