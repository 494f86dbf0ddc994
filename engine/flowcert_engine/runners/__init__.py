"""The driver of a job's units, and the places where they run: threads, processes or a cluster.

A unit's answer depends on the job and the versions alone, so the place changes no bit.
"""
