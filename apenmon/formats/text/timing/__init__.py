"""Finds a table's time columns, sample counter, sampling rate and start date."""
