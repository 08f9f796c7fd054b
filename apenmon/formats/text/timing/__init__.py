"""Finds a table's time columns, sample counter, sampling rate, dropouts and start date."""
