"""The stages that EEG passes through, each beside its mathematics."""
