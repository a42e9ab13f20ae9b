import threading

import pytest

from cspdenoise.support.threads import Crew, thread_map


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_each_item_is_done_once_and_the_results_keep_their_order(jobs):
    done, before = [], threading.active_count()
    with Crew(jobs) as crew:
        for count in [0, 1, 2, 3, 17] * 20:
            done.clear()
            assert crew.map(lambda n: done.append(n) or n * n, range(count)) == [n * n for n in range(count)]
            assert sorted(done) == list(range(count))
    assert threading.active_count() == before


def test_the_threads_work_at_once_and_take_over_from_one_that_is_held_up():
    last = threading.Event()

    def work(number):
        return last.wait(20) if number == 0 else number != 1 or last.set() is None

    assert thread_map(work, range(9), 3) == [True] * 9


@pytest.mark.parametrize("failure", [IndexError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", [0, 7])
def test_a_failure_on_any_thread_is_raised(failure, failing):
    def work(number):
        if number == failing:
            raise failure

    with pytest.raises(failure):
        thread_map(work, range(8), 2)
