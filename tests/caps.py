"""Caps on time and memory, for tests that feed a parser with damaged input."""

import resource
from contextlib import contextmanager

import psutil


@contextmanager
def memory_cap(megabytes=512):
    """Growing by more than this raises MemoryError. As a decorator, it goes with a timeout mark."""
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    limit = psutil.Process().memory_info().vms + megabytes * 2**20
    resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
