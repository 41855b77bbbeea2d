"""Sections on FRA's methods: recruitment, reference points and forecasts."""
