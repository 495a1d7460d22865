import threading
import warnings

from hakesim.parallel import run_tasks


def test_tasks_whose_filters_overlap_leave_warnings_on():
    entered, left = threading.Barrier(2), threading.Event()
    first_is_in = threading.Event()

    def task(is_second):
        assert not is_second or first_is_in.wait(30)
        with warnings.catch_warnings(action="ignore"):
            first_is_in.set()
            entered.wait(30)
            assert not is_second or left.wait(30)
        left.set()

    before = list(warnings.filters)
    run_tasks(task, [False, True], "", workers=2)
    assert warnings.filters == before
