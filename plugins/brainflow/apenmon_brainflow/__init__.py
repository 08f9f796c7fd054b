"""Live EEG boards, through BrainFlow, for apenmon."""
