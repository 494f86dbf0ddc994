"""Kepley and Mireles James: chaotic motions in the restricted four-body problem."""
