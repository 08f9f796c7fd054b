"""The ApEn engine: template matching, the sliding window, and the rules for r and m."""
