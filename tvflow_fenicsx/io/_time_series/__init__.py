"""The formats of time series."""
