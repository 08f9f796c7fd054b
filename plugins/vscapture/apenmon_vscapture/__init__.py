"""Live end-tidal concentration from VSCapture for apenmon."""
