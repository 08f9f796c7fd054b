"""EEG: resampling, filters, the spectrum, and detectors of artefacts and suppression."""
