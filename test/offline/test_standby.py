import os
from contextlib import closing

import pytest

from hybrid_calib_ros.offline.standby import Standby
from hybrid_calib_ros.offline.workers import may_fork, usable_cores


@pytest.mark.parametrize("threads", [1, 2])
def test_the_work_is_done_elsewhere_if_a_core_is_free(threads):
    elsewhere = usable_cores(threads) > 1 and may_fork()
    with closing(Standby(list, lambda item: (len(item), os.getpid()), threads)) as standby:
        length, process = standby.begin(bytes(10**6))()  # more than a pipe holds
    assert (length, process != os.getpid()) == (10**6, elsewhere)


@pytest.mark.parametrize("prepare", [lambda: 1 / 0, lambda: os._exit(1)])
def test_the_caller_does_the_work_if_the_process_fails(prepare):
    with closing(Standby(prepare, len, None)) as standby:
        assert standby.begin(bytes(10**6))() == 10**6


def test_an_error_of_the_work_reaches_the_caller():
    with closing(Standby(list, int, None)) as standby, pytest.raises(ValueError, match="no number"):
        standby.begin("no number")()


def test_an_item_that_cannot_be_sent_is_worked_on_here():
    with closing(Standby(list, lambda item: item(), None)) as standby:
        assert standby.begin(lambda: 3)() == 3
