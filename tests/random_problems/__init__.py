"""Whole problems drawn from a seed, and an oracle to hold their bounds against."""
