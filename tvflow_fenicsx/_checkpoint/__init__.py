"""Checkpoints of a flow: one HDF5 file that does not depend on the partition."""

from .contents import Parts, load, read_notes, save

__all__ = ["Parts", "load", "read_notes", "save"]
