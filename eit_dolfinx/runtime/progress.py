"""Signs of life during long steps."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

_log = logging.getLogger("eit_dolfinx")
_FIRST_SECONDS, _LATER_SECONDS = 4.0, 15.0


@contextlib.contextmanager
def step(doing: str, *, long: bool = False) -> Iterator[None]:
    """Say what is being done once it has taken a few seconds, and again from time to time.

    Some libraries let no other thread speak, so a step known to be `long` is announced at once.
    """
    began, done = time.monotonic(), threading.Event()

    def remind() -> None:
        wait = _LATER_SECONDS if long else _FIRST_SECONDS
        while not done.wait(wait):
            _log.info("%s (%.0f s so far) ...", doing, time.monotonic() - began)
            wait = _LATER_SECONDS

    if long:
        _log.info("%s ...", doing)
    threading.Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        done.set()
