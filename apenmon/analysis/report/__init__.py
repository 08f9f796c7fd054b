"""What all reports share: the look of their figures and pages."""
