import asyncio

import pytest

from locmesh.network.loop import Loop
from locmesh.network.nanoseconds import ticks


def play(*coroutines):
    loop = Loop()
    for coroutine in coroutines:
        loop.spawn(coroutine)
    loop.run()


def now():
    return asyncio.get_running_loop().time()


def test_sleep_timeout_queue_and_task_group_run_on_virtual_time():
    log = []

    async def main():
        queue = asyncio.Queue()

        async def later(seconds):
            await asyncio.sleep(seconds)
            queue.put_nowait(now())

        async with asyncio.TaskGroup() as group:
            group.create_task(later(3600))
            group.create_task(later(0.1))
        log.extend([await queue.get(), await queue.get()])
        try:
            async with asyncio.timeout(0.2):
                await queue.get()
        except TimeoutError:
            log.append(now())

    play(main())
    assert log == [0.1, 3600.0, 3600.2]


def test_times_add_exactly():
    log = []

    async def main():
        for _ in range(49):
            await asyncio.sleep(0.01)
        log.append(now())

    play(main())
    assert log == [0.49]


def test_a_frame_comes_before_a_timer_of_the_same_instant():
    loop, log = Loop(), []
    loop.call_later(0.3, log.append, "timer")
    loop.clock.after(ticks(0.1) + ticks(0.2), log.append, "frame")
    loop.run()
    assert log == ["frame", "timer"]


def test_an_exception_ends_the_run_and_cancels_the_rest():
    log = []

    async def fail():
        await asyncio.sleep(1)
        raise KeyError("broken")

    async def wait():
        try:
            await asyncio.sleep(5)
        finally:
            log.append(now())

    with pytest.raises(KeyError, match="broken"):
        play(fail(), wait())
    assert log == [1.0]


def test_a_timer_knows_when_it_is_due():
    due = []

    async def main():
        await asyncio.sleep(2)
        loop = asyncio.get_running_loop()
        due.extend([loop.call_later(1.5, list).when(), loop.call_at(7, list).when()])

    play(main())
    assert due == [3.5, 7]


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda loop: asyncio.to_thread(list), "has no threads"),
        (lambda loop: loop.sock_recv(None, 1), "has no sockets"),
        (lambda loop: loop.set_task_factory(None), "takes no task factory"),
    ],
)
def test_what_is_not_offered_says_so(attempt, reason):
    async def main():
        await attempt(asyncio.get_running_loop())

    with pytest.raises(NotImplementedError, match=reason):
        play(main())


def test_an_error_that_is_caught_behind_a_shield_does_not_end_the_run():
    log = []

    async def fail():
        await asyncio.sleep(2)
        raise KeyError

    async def main():
        task = asyncio.create_task(fail())
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(asyncio.shield(task), 1)
        with pytest.raises(KeyError):
            await task
        await asyncio.sleep(1)
        log.append(now())

    play(main())
    assert log == [3]
