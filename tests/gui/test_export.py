from apenmon.gui.export import ask_export
from apenmon.record.entries import EventEntry
from tests.case.studies import add_case, new_study


def test_the_dialog_lists_what_was_withheld_and_where_the_key_is(user, tmp_path):
    study = new_study(tmp_path / "study")
    add_case(study, "A01")
    study.cases()[0].editor().add(EventEntry(time_s=1, text="<b>Dr Who</b> came"))
    ask_export(user.window, [study.folder])
    dialog = user.dialog()
    assert dialog.folder.text() == str(tmp_path / "study-export")
    user.answer({"Folder": str(study.folder)})
    user.until(dialog.error.isVisible)
    assert "not an empty folder" in dialog.error.text()
    user.answer({"Folder": str(tmp_path / "shared")})
    user.until(lambda: dialog.done_export)
    assert (tmp_path / "shared" / "participants.tsv").exists()
    assert str(tmp_path / "shared-key.csv") in dialog.intro.text()
    assert "<b>Dr Who</b> came" in dialog.withheld.toPlainText()
    user.click("Close")
    assert user.dialog() is None
