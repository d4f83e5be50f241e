"""Data terms: what is minimised beside the energy, and what can be proved about the minimiser."""
