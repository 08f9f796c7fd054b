"""BrainVision, EEGLAB and FIF files for apenmon."""
