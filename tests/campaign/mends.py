from contextlib import contextmanager

MENDS = {}


@contextmanager
def without(mend, pack):
    yield pack
