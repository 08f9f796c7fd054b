import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from apenmon.core.messages import InputError, as_field, worded
from apenmon.core.streams import Hints
from apenmon.formats.open_recording import known_suffixes, main_file, open_recording
from tests.formats.binary_files import ishne
from tests.formats.edf.files import read_all, write_edf
from tests.plugin_packages import install as install

INTERVALS = "RR (ms)\n" + "".join(f"{800 + 7 * (beat % 9)}\n" for beat in range(50))


def reader(opening="pass", reading="yield Chunk(np.arange(3), np.ones((3, 1)))", suffix=".abc"):
    return f"""
        from datetime import UTC, datetime
        import numpy as np
        from apenmon.plugin import *

        def read(columns):
            {reading}

        class Plugin:
            suffixes = ({suffix!r},)

            def open(self, path, hints):
                rate, duration_s = hints.rate or 1, 3
                {opening}
                stream = Stream("s", rate, (Channel("a"),))
                return Recording(path.name, (Track(stream, read),), duration_s)
    """


def touch(path, content=b"\0\1\2"):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("name", ["A.EDF", "a.bdf", "a.rec", "a.csv", "a.xdf", "a", "é ü.1.edf"])
@pytest.mark.parametrize("width", [2, 3])
def test_edf_and_bdf_open_under_any_name(tmp_path, name, width):
    recording = open_recording(write_edf(tmp_path / name, width=width))
    assert read_all(recording.tracks[0])[1][-1] == pytest.approx(39.9)


def test_xdf_opens_under_any_name(data, tmp_path):
    shutil.copyfile(data / "xdf" / "minimal.xdf", tmp_path / "a.edf")
    assert open_recording(tmp_path / "a.edf").tracks[0].stream.rate == 10


@pytest.mark.parametrize("name", ["a.CSV", "a.rr", "a.dat", "a"])
def test_text_opens_under_any_name_even_when_a_plugin_shares_it(install, tmp_path, name):
    install("readers", "wfdb", reader(suffix=".dat"))
    install("readers", "greedy", reader(suffix=".csv"))
    [track] = open_recording(touch(tmp_path / name, INTERVALS.encode())).tracks
    assert len(read_all(track)[0]) == 50


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.edf", b"", "is empty"),
        ("a.edf", INTERVALS.encode(), "not an EDF or BDF file"),
        ("a.csv", b"PK\3\4\0\0", "Save it as CSV"),
        ("a.mat", b"MATLAB 5.0 MAT-file\0", "a MATLAB file"),
        ("a.dat", b"\0\1\2", "Put a.hea or a.vhdr beside it"),
        ("a.eeg", b"\0\1\2", "Put a.vhdr beside it"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
    ],
)
def test_a_file_that_is_no_recording_is_told_what_it_is(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        open_recording(touch(tmp_path / name, content))


@pytest.mark.parametrize("name", ["case", "case.edf.edf", "case.csv"])
def test_a_missing_file_is_offered_its_namesake(tmp_path, name):
    write_edf(tmp_path / "case.edf")
    with pytest.raises(InputError, match=r"does not exist\. Did you mean case\.edf\?"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("name", ["no/such/folder.edf", "x" * 5000, "nul\0.edf"])
def test_an_impossible_path_gives_a_message(tmp_path, name):
    with pytest.raises(InputError, match=r"does not exist|cannot be read"):
        open_recording(tmp_path / name)


def test_a_folder_is_refused(tmp_path):
    for folder in (tmp_path, Path()):
        with pytest.raises(InputError, match="is a folder"):
            open_recording(folder)


def test_a_folder_opens_its_one_recording(tmp_path):
    (inner := tmp_path / "export").mkdir()
    holter = touch(inner / "holter.ecg", ishne(np.ones((400, 2))))
    touch(inner / "doses.xlsx"), touch(inner / "notes.txt")
    assert main_file(inner) == main_file(tmp_path) == holter
    shutil.copy(holter, inner / "another.ecg")
    with pytest.raises(InputError, match=r"Name one of them: another\.ecg, holter\.ecg"):
        open_recording(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes here")
def test_a_pipe_is_refused_instead_of_awaited(tmp_path):
    os.mkfifo(tmp_path / "a.edf")
    with pytest.raises(InputError, match="pipe"):
        open_recording(tmp_path / "a.edf")


def test_a_file_that_may_not_be_read_gives_a_message(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    path.chmod(0)
    if os.access(path, os.R_OK):
        pytest.skip("this user may read any file")
    with pytest.raises(InputError, match="cannot be read: Permission denied"):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "plugin"),
    [
        ("100.hea", "wfdb"),
        ("100.dat", "wfdb"),
        ("100", "wfdb"),
        ("a.VITAL", "vitaldb"),
        ("b.vhdr", "mne"),
        ("b.eeg", "mne"),
        ("b.dat", "mne"),
        ("c.set", "mne"),
        ("c.fdt", "mne"),
        ("d.fif.gz", "mne"),
    ],
)
def test_a_file_that_needs_a_missing_plugin_names_its_command(install, tmp_path, name, plugin):
    for file in ("100.hea", "b.vhdr", "c.set", name if "." in name else "100.dat"):
        touch(tmp_path / file)
    with pytest.raises(InputError, match=f"needs the {plugin} plugin, which is not") as caught:
        open_recording(tmp_path / name)
    assert f"`apenmon plugins {plugin}`" in str(caught.value)


@pytest.mark.parametrize(
    "source", ["import a_lost_library", reader("import a_lost_library", suffix=".hea")]
)
def test_a_missing_library_is_told_apart_from_a_missing_plugin(install, tmp_path, source):
    install("readers", "wfdb", source)
    with pytest.raises(InputError, match="it is installed, but the library a_lost_library"):
        open_recording(touch(tmp_path / "100.hea"))


def test_a_file_that_nothing_reads_mentions_a_reader_that_failed_to_load(install, tmp_path):
    install("readers", "abc", "raise RuntimeError('no licence')")
    with pytest.raises(InputError, match="plugin abc could not be loaded"):
        open_recording(touch(tmp_path / "a.abc"))


def test_a_plugin_reads_its_suffix_with_the_hints(install, tmp_path):
    install("readers", "abc", reader())
    install("readers", "broken", "raise RuntimeError")
    [track] = open_recording(touch(tmp_path / "a.ABC"), Hints(rate=5)).tracks
    assert track.stream.rate == 5
    assert read_all(track)[1].tolist() == [[1], [1], [1]]
    assert {".abc", ".edf", ".bdf", ".xdf", ".csv"} <= set(known_suffixes())


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ({"opening": "raise KeyError('rate')"}, "KeyError: 'rate'"),
        ({"opening": "raise SystemExit"}, "SystemExit"),
        ({"opening": "raise InputError('Too old.')"}, "a.abc: Too old."),
        ({"opening": "return None"}, "not a Recording"),
        ({"opening": "rate = 1e9"}, "limit is 100000 Hz"),
        ({"opening": "duration_s = np.nan"}, "duration of nan"),
        ({"opening": "return Recording('a', (), 1, (Marker(np.nan, 'b'),))"}, "a marker without"),
        ({"opening": "return Recording('a', (), 1, started=datetime.now(UTC))"}, "a time zone"),
        ({"reading": "yield 1 / 0"}, "ZeroDivisionError"),
        ({"reading": "return 5"}, "TypeError"),
        ({"reading": "yield np.ones(3)"}, "not a Chunk"),
        ({"reading": "yield Chunk(np.arange(3), np.ones((1, 3)))"}, "shape (1, 3)"),
        ({"reading": "yield Chunk([np.nan], [[1]])"}, "not a finite number"),
    ],
)
def test_any_failure_of_a_plugin_is_a_message_that_names_it(install, tmp_path, failure, cause):
    install("readers", "abc", reader(**failure))
    with pytest.raises(InputError, match=f"The abc plugin cannot read .*{re.escape(cause)}"):
        read_all(open_recording(touch(tmp_path / "a.abc")).tracks[0])


@pytest.mark.parametrize(
    ("template", "in_window"),
    [("Give {--rate} for {label}.", "Give “Rate (Hz)” for {x}."), ("{missing}", None)],
)
def test_a_plugins_note_and_error_may_name_a_setting(install, tmp_path, template, in_window):
    source = f"""
        from apenmon.plugin import InputError, Message, Recording

        class Plugin:
            suffixes = (".abc",)

            def open(self, path, hints):
                if hints.rate is None:
                    raise InputError.of("no_rate", {template!r}, label="{{x}}")
                return Recording("a", (), 0, notes=(Message("a", {template!r}, label="{{x}}"),))
    """
    install("readers", "lab", source)
    path = touch(tmp_path / "case.abc")
    with pytest.raises(InputError, match="The lab plugin cannot read") as refusal:
        open_recording(path)
    if in_window:
        assert worded(refusal.value, as_field).endswith(in_window)
        assert worded(open_recording(path, Hints(rate=1)).notes[0], as_field) == in_window
    else:
        with pytest.raises(InputError, match=r"The lab plugin cannot read .* KeyError"):
            open_recording(path, Hints(rate=1))


def test_of_two_recordings_in_a_folder_neither_is_preferred_for_its_format(tmp_path):
    holter = touch(tmp_path / "holter.ecg", ishne(np.ones((400, 2))))
    touch(tmp_path / "holter.spa", b"a trend")
    assert main_file(tmp_path) == holter
    write_edf(tmp_path / "a.edf")
    with pytest.raises(InputError, match=r"2 recordings.*a\.edf, holter\.ecg"):
        open_recording(tmp_path)


def test_a_folders_edf_file_opens_beside_its_conversion_and_its_results(tmp_path):
    edf = write_edf(tmp_path / "a.edf")
    for name in ("a.xdf", "a.qrs", "results.mat", "notes.dat", "doses.xlsx"):
        touch(tmp_path / name, b"\0\1")
    assert main_file(tmp_path) == edf


def test_a_compressed_xdf_is_named_as_such(tmp_path):
    with pytest.raises(InputError, match="Unpack it"):
        open_recording(touch(tmp_path / "a.xdfz", b"\x1f\x8b\x08\0"))


def test_a_holter_file_that_vanishes_while_it_is_read_gives_a_message(tmp_path):
    [track] = open_recording(path := touch(tmp_path / "a.ecg", ishne(np.ones((400, 2))))).tracks
    path.unlink()
    with pytest.raises(InputError, match="no longer be read"):
        read_all(track)
