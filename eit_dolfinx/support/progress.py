"""Signs of life during long steps."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

_log = logging.getLogger("eit_dolfinx")
_FIRST_SECONDS = 4.0  # before a step is announced
_LATER_SECONDS = 15.0  # between its reminders
_LOOK_SECONDS = 0.5


@dataclass(eq=False)
class _Step:
    doing: str
    began: float
    due: float


_STEPS: list[_Step] = []
_WATCHING = threading.Lock()


def _watch() -> None:
    """One thread serves all steps, of which a run has hundreds, and ends when none is left."""
    while True:
        time.sleep(_LOOK_SECONDS)
        steps, now = list(_STEPS), time.monotonic()
        if not steps:
            _WATCHING.release()
            return
        if now >= steps[-1].due:
            _log.info("%s (%.0f s so far) ...", steps[-1].doing, now - steps[-1].began)
            for each in steps:
                each.due = now + _LATER_SECONDS


@contextlib.contextmanager
def step(doing: str, *, long: bool = False) -> Iterator[None]:
    """Say what is being done once it has taken a few seconds, and again from time to time.

    Some libraries let no other thread speak, so a step known to be `long` is announced at once.
    """
    if long:
        _log.info("%s ...", doing)
    now = time.monotonic()
    _STEPS.append(own := _Step(doing, now, now + (_LATER_SECONDS if long else _FIRST_SECONDS)))
    if _WATCHING.acquire(blocking=False):
        threading.Thread(target=_watch, daemon=True).start()
    try:
        yield
    finally:
        _STEPS.remove(own)
