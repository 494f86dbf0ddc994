"""Models as Python functions and SymPy expressions, turned into the text of an ordinary job.

Nothing after this sees the model: the certificate holds the text, and its bounds are for that.
"""
