"""Checkpoints of a flow: one HDF5 file that does not depend on the partition."""

from .contents import load, save
from .header import read_notes
from .refined import load_plan

__all__ = ["load", "load_plan", "read_notes", "save"]
