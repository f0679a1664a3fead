"""Costly test data is made once in a run, by whichever process asks for it first."""

import os
import pickle
from functools import cache, wraps
from pathlib import Path

from filelock import FileLock

# conftest.py sets it. The benchmarks don't, and so keep what they make in memory alone.
FOLDER_VARIABLE = "TEST_RUN_FOLDER"


def once_in_a_run(make):
    """Like `functools.cache`, but across the run's processes. The arguments must be fit for a file's name."""

    @cache
    @wraps(make)
    def made(*arguments):
        if FOLDER_VARIABLE not in os.environ:
            return make(*arguments)
        path = Path(os.environ[FOLDER_VARIABLE], f"{make.__module__}.{make.__name__}{arguments}")
        with FileLock(f"{path}.lock"):
            if not path.exists():
                path.write_bytes(pickle.dumps(make(*arguments)))
        return pickle.loads(path.read_bytes())

    return made
