"""Times for samples whose stamps are rough: their period, their gaps and their jitter."""
