from jaxrel.cube.pages import empty


def test_memory_is_used_again_only_when_nothing_refers_to_it():
    first = empty((1 << 19,), float)
    first[:] = 7
    view = first[10:20].reshape(2, 5).T
    del first
    empty((1 << 19,), float)[:] = 0
    assert (view == 7).all()
