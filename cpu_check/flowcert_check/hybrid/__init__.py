"""Systems with modes and jumps (Lemmas 18 to 20)."""
