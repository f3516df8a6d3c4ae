"""What a worker process runs first. It stands apart from the rest so that a worker starts quickly."""

import multiprocessing
import os
import threading
from importlib import import_module


def end_with_parent() -> None:
    """A parent that is killed cannot dismiss its workers, which would otherwise wait for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def warm_up() -> None:
    import_module("thiele.solvers.books")
