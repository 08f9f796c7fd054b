"""Says what was assumed or passed over when channels were chosen without the user's word."""

from collections.abc import Mapping, Sequence

from apenmon.config.settings import InputSettings
from apenmon.core.streams import Stream
from apenmon.labels.roles import stated_role
from apenmon.pipeline.plan import SignalPlan
from apenmon.planning.channel_lookup import list_labels, list_source_channels


def choice_notes(
    streams: Mapping[str, Stream], plans: Sequence[SignalPlan], wanted: InputSettings
) -> list[str]:
    channels = list_source_channels(streams)
    notes = []
    for plan in plans:
        own = [one for one in channels if one.key == plan.key]
        used = [one for one in own if one.index in plan.columns]
        kind = plan.kind.upper()
        is_stated = any(stated_role(one.info, one.stream) for one in used)
        if not wanted.kind and not is_stated:
            clue = "the file's name" if used[0].role else "the unit or the config"
            notes.append(f"{kind} is assumed from {clue}. If it is not {kind}, pass --kind.")
        taken = {index for other in plans if other.key == plan.key for index in other.columns}
        left = [one for one in own if one.index not in taken and one.role in (None, plan.kind)]
        if left and not wanted.channels:
            notes.append(f"Not used: {list_labels(left)}. To choose channels, pass --channel.")
    return list(dict.fromkeys(notes))
