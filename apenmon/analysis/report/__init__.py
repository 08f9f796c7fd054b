"""The style of figures and pages that all reports share."""
