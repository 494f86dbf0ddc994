"""One tree of Taylor models for any boxes. docs/tree.md describes it.

Soundness rests on each box being bounded by a node that holds it, and on its leaves covering it.
`aim`, `forecast`, `mending` and most of `sharing` only choose what to try.
"""
