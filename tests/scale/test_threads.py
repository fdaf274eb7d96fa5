from threadpoolctl import threadpool_info, threadpool_limits

from vppmodels.threads import one_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info()}


def test_the_limit_covers_libraries_imported_later_and_is_undone():
    with one_thread():
        pass
    import sklearn.mixture  # noqa: F401

    with threadpool_limits(2):
        before = counts()
        with one_thread():
            assert counts() == {1}
        assert counts() == before
