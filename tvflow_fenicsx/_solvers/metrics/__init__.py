"""Primal metrics: how the primal-dual iteration turns a residual into a move."""
