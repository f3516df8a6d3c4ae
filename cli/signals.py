"""Turns the signals that ask a process to stop into an exception in the main thread, without delay."""

import os
import signal
import threading
import time
from types import FrameType


class Stopped(BaseException):
    """As KeyboardInterrupt: on its way up, unfinished output is removed and workers are ended."""

    def __init__(self, number: int) -> None:
        self.number = number


def stop_on_signals() -> None:
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        return
    for number in (signal.SIGTERM, signal.SIGHUP):
        # A signal that is ignored, as under nohup, stays so.
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _stop)
    arrivals, doorbell = os.pipe()
    os.set_blocking(doorbell, False)
    signal.set_wakeup_fd(doorbell, warn_on_full_buffer=False)
    signal.signal(signal.SIGURG, lambda number, frame: None)
    threading.Thread(target=_wake_main_thread, args=(arrivals, threading.get_ident()), daemon=True).start()


def _stop(number: int, frame: FrameType | None) -> None:
    raise Stopped(number)


def _wake_main_thread(arrivals: int, main_thread: int) -> None:
    """Python runs a handler only when the main thread stops waiting, which can be minutes later.

    Ctrl-C itself does not end a wait once polars is imported, nor does a signal that lands on another thread. A
    second, harmless signal does, unless it lands within the handler of the first: so it is sent until the end.
    """
    while os.read(arrivals, 1)[0] not in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        continue
    while True:
        time.sleep(0.05)
        signal.pthread_kill(main_thread, signal.SIGURG)
