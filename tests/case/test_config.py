import pytest

from apenmon.case.config import load_settings, preset_names
from apenmon.cli.options import settings_from
from apenmon.core.messages import InputError
from apenmon.pipeline.settings import Settings


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "lab.toml").write_text(text, encoding=encoding)
        return str(tmp_path / "lab.toml")

    return write


def test_flags_beat_the_file_and_the_file_beats_the_defaults(config):
    path = config("format_version = 1\n[eeg]\nepoch = 512\nhop = 50\n")
    eeg = settings_from({"config": path, "hop": 25, "m": None}).eeg
    assert (eeg.epoch, eeg.hop, eeg.m) == (512, 25, 2)


def test_a_flag_for_r_beats_a_tolerance_in_the_file(config):
    eeg = settings_from({"config": config("[eeg]\ntolerance = 3\n"), "r": "0"}).eeg
    assert (eeg.r, eeg.tolerance) == (0, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[eeg]\nepohc = 5", ["eeg.epohc", "Did you mean epoch"]),
        ("[egg]\nepoch = 5", ["egg", "Did you mean eeg"]),
        ("epoch = 500", ["belongs under [eeg] or [heart]"]),
        ("[eeg]\nepoch = 5", ["eeg.epoch = 5", "at least 20", "at most 100000"]),
        ("[eeg]\nhop = 1.5", ["eeg.hop = 1.5", "whole number"]),
        ("[eeg]\nhop = true", ["eeg.hop = True"]),
        ("[eeg]\nlow_hz = nan", ["eeg.low_hz", "finite"]),
        ("[eeg]\nhigh_hz = 70", ["high_hz = 70", "62.5"]),
        ("[eeg]\nmains_hz = 55", ["eeg.mains_hz = 55", "50, 60"]),
        ("[heart]\nr = 'best'", ["heart.r = 'best'", "max, parabola"]),
        ("[heart]\nr = 'lu'\nm = 7", ["lu needs m from 2 to 4"]),
        ("[gas]\nagent = 'ether'", ["gas.agent", "desflurane"]),
        ("[input]\nkind = 'emg'", ["input.kind", "eeg"]),
        ("eeg = 3", ["[eeg]"]),
        ("format_version = 2", ["format_version = 2", "Update"]),
        ("[eeg]\nr = 0,2", ["line 2", "point"]),
    ],
)
def test_a_mistake_is_named_with_what_is_allowed(config, text, words):
    with pytest.raises(InputError) as raised:
        load_settings(config(text))
    assert [word for word in ["lab.toml", *words] if word not in str(raised.value)] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_by_a_windows_editor_reads_the_same(config, encoding):
    settings = load_settings(config("[input]\nunit = 'µV'\n", encoding))
    assert settings.input.unit == "µV"


def test_letter_case_does_not_matter_in_keys_or_choices(config):
    settings = load_settings(config("[EEG]\nHop = 5\ndefinition = 'Bruhn'\n[gas]\nunit = 'kpa'"))
    assert (settings.eeg.hop, settings.eeg.definition, settings.gas.unit) == (5, "bruhn", "kPa")


def test_every_preset_loads_by_name():
    names = preset_names()
    assert {"eeg", "rr", "bruhn2000", "castiglioni2008", "lu2008-hrv", "lu2008-nerve"} <= {*names}
    assert all(load_settings(name).format_version == 1 for name in names)


def test_the_eeg_preset_spells_out_the_defaults():
    assert dict(load_settings("eeg").eeg) == dict(Settings().eeg)


def test_an_unknown_config_lists_the_presets():
    with pytest.raises(InputError, match=r"'brun'.*bruhn2000"):
        load_settings("brun")
