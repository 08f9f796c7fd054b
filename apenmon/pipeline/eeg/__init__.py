"""The stages from EEG samples to readings: quality, suppression, entropy, trend, spectrum."""
