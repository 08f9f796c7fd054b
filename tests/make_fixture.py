"""Makes the stored files of the current formats: python -m tests.make_fixture.

A simulated case with every kind of entry, which was closed, resumed and edited afterwards.
Once a format is released, its file is never made again.
"""

import math
import shutil
from contextlib import closing
from pathlib import Path

from apenmon.case.case import open_case
from apenmon.core.messages import as_message
from apenmon.core.streams import Chunk
from apenmon.formats.edits_file import EDITS_VERSION
from apenmon.formats.xdf.arrivals import ClockOffset, Received, StreamOpened, Verdict
from apenmon.formats.xdf.event_log import RECORDING_VERSION, Started
from apenmon.formats.xdf.reopen import reopen
from apenmon.pipeline.settings import FORMAT_VERSION
from apenmon.record import entries
from apenmon.record.entries import PATIENT_KEY, SETUP_KEY, Edit
from tests.case.studies import add_case, amended, new_study
from tests.live.recordings import AMP, record, second
from tests.record.editing import editor_of
from tests.support import settings

ENTRIES = {
    PATIENT_KEY: entries.PatientEntry(code="P1", age=63, weight_kg=70, height_cm=170, sex="F"),
    "event": entries.EventEntry(time_s=21.0, text="intubation"),
    "score": entries.ScoreEntry(time_s=22.0, scale="MOAA/S", score=1),
    "gas": entries.GasEntry(time_s=23.0, percent=5.0),
    "dose": entries.DoseEntry(time_s=20.5, drug="propofol", amount=140, unit="mg"),
    "beat": entries.BeatEntry(time_s=24.0, channel="ECG", change="added"),
    "range": entries.NamedRange(time_s=20.0, end_s=24.0, name="induction"),
    "left out": entries.LeftOut(time_s=26.0, end_s=27.0, reason="diathermy"),
}
ENTRIES_FROM_VERSION_3 = {
    SETUP_KEY: entries.SetupEntry(kinds=("eeg",), agent="sevoflurane", propofol_model="schnider"),
    "named gas": entries.GasEntry(time_s=3.0, percent=2.0, agent="sevoflurane", steady=True),
    "bad lead": entries.LeftOut(time_s=28.0, end_s=28.5, reason="loose", channels=("Fp2",)),
}


def make(path):
    record(path)
    every = ENTRIES | ENTRIES_FROM_VERSION_3
    edits = [Edit(key=key, entry=entry, during_case=True, id=key) for key, entry in every.items()]
    # The sender's clock has started again.
    chunks = (second(number).chunk for number in range(20, 30))
    resumed = [Received("amp", Chunk(chunk.times - 515, chunk.samples)) for chunk in chunks]
    resumed.insert(8, Verdict("amp", "it sends each sample twice"))
    arrivals = [
        StreamOpened("amp", AMP),
        ClockOffset("amp", 5, 1515),
        as_message("Resumed."),
        *resumed,
    ]
    with closing(reopen(path)) as earlier:
        earlier.prepare()
        encoder, tie = earlier.encoder, earlier.wall_times[-1]
        parts = [
            encoder.log(Started(streams=(AMP.name,), gas_stream=None)),
            encoder.wall_time(1521.0, tie.unix_s + 1521.0 - tie.stamp),
            *map(encoder.arrival, [*arrivals, *edits]),
            encoder.end(29.5),
        ]
        earlier.file.write(b"".join(parts))
    with closing(reopen(path)) as earlier:
        earlier.prepare()
        typo = Edit(key="typo", entry=entries.EventEntry(time_s=1.0, text="typo"))
        undo = Edit(key="typo", entry=None, was=typo.entry, is_undo=True)
        encoder = earlier.encoder
        earlier.file.write(encoder.arrival(typo) + encoder.arrival(undo) + encoder.end(math.inf))


def make_edits(path):
    """Edit a copy of the recording that the edits of version 1 were made for."""
    shutil.copyfile(path.with_name("simulated-edits-v1.edf"), path)
    editor = editor_of(open_case(path, settings()))
    for key, entry in (ENTRIES | ENTRIES_FROM_VERSION_3).items():
        editor.change(key, entry, is_implied=key == SETUP_KEY)
    editor.add(entries.EventEntry(time_s=1.0, text="typo"))
    editor.undo()


def make_study(folder):
    """One case of ours, edited after its sign-off, and one from elsewhere that is left out."""
    design = {"title": "SIMULATED study", "primary": "trend", "reference": "EtDES"}
    design |= {"required_events": ["induction"], "required_data": ["patient", "gas"]}
    design |= {"range": "0-8", "awake": "0-2"}
    study = new_study(folder, study=design, blinding={"blind": True})
    add_case(study, "A01")
    study = amended(study, "the trend was too rough", eeg={"trend_s": 3})
    shutil.copyfile(folder.with_name("simulated-edits-v1.edf"), study.cases_folder / "B01.edf")
    ours, other = study.cases()
    ours.editor().sign_off("AB")
    ours.editor("CD", "it was forgotten").add(entries.EventEntry(time_s=2.0, text="induction"))
    other.editor().add(entries.ExclusionEntry(reason="consent withdrawn"), is_implied=True)
    shutil.rmtree(folder / ".cache")


if __name__ == "__main__":
    folder = Path(__file__).parent / "fixtures"
    for name, maker in [
        (f"simulated-v{RECORDING_VERSION}.xdf", make),
        (f"simulated-edits-v{EDITS_VERSION}.edf", make_edits),
        (f"study-v{FORMAT_VERSION}", make_study),
    ]:
        if not (folder / name).exists():
            maker(folder / name)
