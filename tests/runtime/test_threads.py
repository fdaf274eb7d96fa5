import subprocess
import sys

# In a new process, because this one has imported scikit-learn and its thread pools already.
SCRIPT = """
from threadpoolctl import threadpool_info, threadpool_limits
from vppmodels.runtime.threads import one_thread

def counts():
    return {pool["num_threads"] for pool in threadpool_info()}

with one_thread():
    pass
import sklearn.mixture

with threadpool_limits(2):
    before = counts()
    with one_thread():
        assert counts() == {1}
    assert counts() == before
"""


def test_the_limit_covers_libraries_imported_later_and_is_undone():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
