"""The HTML page of a study: its figures and its methods paragraph."""
