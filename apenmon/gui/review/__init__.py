"""The review of a whole case: the epoch behind any moment, and the summary of any range."""
