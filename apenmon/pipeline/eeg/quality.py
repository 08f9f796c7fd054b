"""The quality stage: is an epoch EEG at all, and is it clean enough to use?"""

from math import isnan

import numpy as np

from apenmon.config.eeg import EegSettings
from apenmon.pipeline.eeg.bridging import HUM_RINGS, LARGEST_MISSING_SHARE, hum_rings
from apenmon.pipeline.eeg.epochs import Epoch
from apenmon.pipeline.reading import Quality
from apenmon.signals.eeg.artefacts import ArtefactDetector
from apenmon.signals.eeg.clipping import count_clipped

COUNTER = "no EEG: the channel is a counter, a ramp or a time stamp"
FEW_LEVELS = "no EEG: only two or three levels, as in a trigger channel or a lead that is off"
_SUPPRESSED_SHARE = 0.1
_TRIGGER_LEVELS = 3


class QualityStage:
    def __init__(self, settings: EegSettings, *, calibrated: bool) -> None:
        self._rate = settings.rate_hz
        self._clipped_percent = settings.clipped_percent
        self._artefacts = ArtefactDetector(
            settings.rate_hz,
            calibrated=calibrated,
            movement_ratio=settings.movement_ratio,
            cautery_ratio=settings.cautery_ratio,
            largest_uv=settings.artefact_uv,
        )

    @property
    def is_swamped(self) -> bool:
        return self._artefacts.is_swamped

    def classify(self, epoch: Epoch) -> tuple[Quality, str]:
        """The quality and its reason. An epoch that is `gap` or `flat` cannot be measured."""
        length, dead = len(epoch.filtered), epoch.counts.dead
        # Missing samples are marked dead, so most epochs need no search for them.
        if dead and isnan(epoch.filtered.sum()):
            return "gap", "samples are missing"
        if epoch.missing_share > LARGEST_MISSING_SHARE or not epoch.is_full:
            return "gap", f"{_missing_percent(epoch)} of the samples are missing"
        if epoch.is_counter:
            return "flat", COUNTER
        if dead and 1 < len(np.unique(epoch.raw)) <= _TRIGGER_LEVELS:
            return "flat", FEW_LEVELS
        clipped = max(count_clipped(*channel) for channel in epoch.channels)
        # A clipped lead is flat too, and then `clipped` is the better description.
        constant = clipped >= length and epoch.raw.min() == epoch.raw.max()
        if constant or dead == length or dead > 2 * clipped:
            return "flat", "no EEG: the lead is flat or off"

        suppressed = epoch.suppressed_share >= _SUPPRESSED_SHARE
        # A stand-in next to a spike can look like cautery.
        kept = epoch.kept
        artefact = self._artefacts.detect(
            epoch.time_s,
            epoch.filtered[kept],
            epoch.high[kept],
            epoch.raw[kept],
            suppressed=suppressed,
        )
        if (percent := 100 * (clipped / length)) > self._clipped_percent:
            return "clipped", f"{percent:.1f} % of the samples are at the recorder's limit"
        if artefact:
            return "artefact", artefact
        notes = [f"{100 * epoch.suppressed_share:.0f} % of the epoch is suppressed"] * suppressed
        if epoch.missing_share:
            if hum_rings(epoch.missing, epoch.raw, epoch.wide, epoch.high, self._rate):
                return "gap", HUM_RINGS
            notes.append(f"{_missing_percent(epoch)} of the samples were missing, and bridged")
        return "suppressed" if suppressed else "ok", "; ".join(notes)


def _missing_percent(epoch: Epoch) -> str:
    return f"{max(100 * epoch.missing_share, 0.1):.1f} %"
