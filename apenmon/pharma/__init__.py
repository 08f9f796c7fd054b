"""Agents and MAC, the effect site, dose-response and prediction probability."""
