"""One case: its signal, its facts and its results, for every command and page."""
