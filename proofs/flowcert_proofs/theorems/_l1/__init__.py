"""Capiński and Wasieczko-Zając: strong stable and unstable manifolds, applied to L1."""
