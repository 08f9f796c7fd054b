"""The stages that turn an ECG or RR intervals into labelled beats and a series."""
