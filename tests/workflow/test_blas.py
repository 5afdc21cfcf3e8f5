"""The limit on linear algebra's threads, under fits that overlap in one process."""

from threadpoolctl import threadpool_limits

from cocoafuse._support import blas


def threads():
    return {pool["num_threads"] for pool in blas._pools().select(user_api="blas").info()}


def test_the_limit_lasts_until_the_last_of_two_overlapping_fits_ends():
    first, second = blas.one_blas_thread(), blas.one_blas_thread()
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = threads()
        second.__exit__(None, None, None)
        assert during == {1} and threads() == before
