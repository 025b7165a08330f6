"""Work off the executor's thread."""

from hybrid_calib_ros.nodes.common.background import Background


def test_work_is_delivered_even_if_its_wake_up_is_lost(graph):
    before = set(graph.node.guards)
    background = Background(graph.node)
    (wake_up,) = set(graph.node.guards) - before
    wake_up.callback = lambda: None
    waiter = background.start(lambda: 42)
    graph.wait_for(waiter.done, "the work's outcome")
    assert waiter.result().result() == 42 and not background.busy
    background.close()
