"""Follows the files that VSCapture is writing."""
