"""Study folders with short simulated cases in them."""

from contextlib import closing

from apenmon.case.protocol import StudyProtocol
from apenmon.case.study_folder import create_study
from apenmon.formats.xdf.reopen import reopen
from apenmon.record.entries import Edit
from tests.live.recordings import record

SHORT = {"measures": [], "eeg": {"epoch": 128, "hop": 64, "trend_s": 2}}


def new_study(folder, **tables):
    return create_study(folder, StudyProtocol.of(SHORT | tables))


def amended(study, reason, /, **changes):
    table = study.protocol.table
    table |= {name: table.get(name, {}) | keys for name, keys in changes.items()}
    return study.amend(StudyProtocol.of(table), reason)


def add_case(study, code):
    """Store a recording as a live case of the study would."""
    path, entries = study.new_case(code, study.protocol.settings)
    record(path, blind=study.protocol.settings.blinding.blind)
    with closing(reopen(path)) as recording:
        implied = {"is_implied": True, "during_case": True}
        recording.append([Edit(key=new.kind, entry=new, id=new.kind, **implied) for new in entries])
    return path
