import pytest

from apenmon.case.config import load_settings
from apenmon.pipeline.settings import explicit_settings
from apenmon.report.methods import settings_as_toml


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        ("eeg", {}),
        ("eeg", {"drugs": {"propofol_model": "marsh"}, "patient": {"age": 70, "sex": "F"}}),
        ("eeg", {"gas": {"age": 40}, "eeg": {"delay": 3}}),
        ("rr", {"heart": {"epoch": "all"}}),
    ],
)
def test_the_settings_on_a_page_repeat_the_analysis_and_invent_no_patient(tmp_path, kind, given):
    settings, path = load_settings(None, given), tmp_path / "again.toml"
    path.write_text(settings_as_toml(settings, kind), "utf-8")
    again = load_settings(str(path))
    assert dict(again.section_for(kind)) == dict(settings.section_for(kind))
    assert dict(again.gas) == dict(settings.gas)
    assert dict(again.patient) == dict(settings.patient)
    assert explicit_settings(again).get("drugs") == given.get("drugs")
