"""The anaesthetic: what was given or measured, the effect site, and the dose-response."""
