"""The anaesthetic during a case: what was given or measured, and the effect site."""
