"""A pause of the garbage collector leaves it as the user had it."""

import gc

import pytest

from cocoafuse._support.collector import collector_paused


@pytest.mark.parametrize("enabled", [True, False])
def test_it_is_restored_even_after_an_error(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(ImportError, match="False"), collector_paused():
            raise ImportError(gc.isenabled())
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


@pytest.mark.parametrize("order", [1, -1])
def test_overlapping_pauses_may_end_in_either_order(order):
    pauses = [collector_paused(), collector_paused()]
    for pause in pauses:
        pause.__enter__()
    for pause in pauses[::order]:
        pause.__exit__(None, None, None)
    assert gc.isenabled()
