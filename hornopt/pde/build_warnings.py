"""Keeps a cheap model from repeating the warnings that building the true model has logged."""

import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


def recording_warnings(logged: set[str]) -> AbstractContextManager[None]:
    """A block that adds the text of each warning of this package to `logged`."""

    def record(entry: logging.LogRecord) -> bool:
        logged.add(entry.getMessage())
        return True

    return _filtering(record)


def cheap_warnings(logged: Collection[str]) -> AbstractContextManager[None]:
    """A block that drops the warnings already `logged`, and names the cheap model in the others."""

    def label(entry: logging.LogRecord) -> bool:
        if (text := entry.getMessage()) in logged:
            return False
        entry.msg, entry.args = f"In the cheap model: {text}", ()
        return True

    return _filtering(label)


@contextmanager
def _filtering(keeps: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """A logger's filter does not see the records of its children, so each module's gets one."""
    with ExitStack() as stack:
        for name in list(logging.root.manager.loggerDict):
            if name.startswith(f"{__package__}."):
                logger = logging.getLogger(name)
                logger.addFilter(keeps)
                stack.callback(logger.removeFilter, keeps)
        yield
