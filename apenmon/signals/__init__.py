"""Signal processing on plain arrays. It knows nothing of settings, streams or readings."""
