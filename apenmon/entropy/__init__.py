"""Match counting, the sliding engine, and the rules for r and m."""
