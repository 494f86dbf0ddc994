"""Any number of boxes, reduced to the pixels that the web page and the plots both show.

A picture is a guide to the eye. Nothing here is rigorous.
"""
