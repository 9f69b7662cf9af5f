"""The parts of an asyncio loop that make no sense on simulated time, each refused with its reason."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

REFUSALS = {
    "has no threads: call the function directly, and await asyncio.sleep for the time that it should take": (
        "run_in_executor", "call_soon_threadsafe", "set_default_executor", "shutdown_default_executor",
    ),
    "has no sockets, pipes or processes: heads talk through head.send and head.tell": (
        "getaddrinfo", "getnameinfo", "create_connection", "create_server", "create_unix_connection",
        "create_unix_server", "create_datagram_endpoint", "connect_accepted_socket", "connect_read_pipe",
        "connect_write_pipe", "start_tls", "sendfile", "sock_recv", "sock_recv_into", "sock_recvfrom",
        "sock_recvfrom_into", "sock_sendall", "sock_sendto", "sock_connect", "sock_accept", "sock_sendfile",
        "add_reader", "remove_reader", "add_writer", "remove_writer", "subprocess_shell", "subprocess_exec",
        "add_signal_handler", "remove_signal_handler",
    ),
    "takes no task factory: start tasks with asyncio.create_task or a TaskGroup": ("set_task_factory",),
    "is run by the simulator, which starts it, stops it and handles its errors": (
        "run_forever", "run_until_complete", "stop", "close", "set_debug", "shutdown_asyncgens",
        "set_exception_handler", "default_exception_handler",
    ),
}  # fmt: skip


class BareLoop(asyncio.AbstractEventLoop):
    get_debug = bool  # False, without a Python call for each new future

    def get_task_factory(self) -> None:
        return None

    def get_exception_handler(self) -> None:
        return None

    def is_closed(self) -> bool:
        return False


def _refusal(method: str, reason: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise NotImplementedError(f"{method}: the simulated clock {reason}")

    return refuse


for _reason, _methods in REFUSALS.items():
    for _method in _methods:
        setattr(BareLoop, _method, _refusal(_method, _reason))
