"""The machine under the solver: ranks, memory, signals, compilers, and the versions of DOLFINx."""
