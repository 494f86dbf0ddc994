"""The places where a job's spans can run: in this process, in a worker process, or on a cluster.

A span's results depend on the job and the versions alone, so the place changes no bit.
"""
