"""The stages from an ECG or RR intervals to labelled beats and readings."""
