"""The soundings and feedback that wait for a cell's next call."""

import re
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import beampick
from beampick_service.client.errors import ServiceError
from beampick_service.wire.limits import Limits

# Beyond these the oldest are dropped. What is left fits into one call to a service with the default limits.
_MOST_ITEMS = 8192
_MOST_ENTRIES = Limits().max_channel_entries
_POINTER = re.compile(r"/(soundings|feedback)(?:/(\d+)|$)")


class News(NamedTuple):
    soundings: list[beampick.Sounding]
    feedback: list[beampick.Feedback]


class Backlog:
    """Threads may share it: one can observe while another solves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._soundings: deque[beampick.Sounding] = deque()
        self._feedback: deque[beampick.Feedback] = deque(maxlen=_MOST_ITEMS)
        self._entries = 0
        self._was_blamed = False  # by the last call

    def add(
        self, soundings: Iterable[beampick.Sounding] = (), feedback: Iterable[beampick.Feedback] = ()
    ) -> None:
        with self._lock:
            self._add(soundings, feedback)

    def clear(self) -> None:
        with self._lock:
            self._take()

    @contextmanager
    def sending(self, given: News) -> Iterator[News]:
        """Gives the news for a call. If that fails, all that was not to blame waits for the next one.

        What is `given` with the call comes first, so that an error counts its items as the caller does.
        """
        with self._lock:
            waiting = self._take()
        news = News(given.soundings + waiting.soundings, given.feedback + waiting.feedback)
        try:
            yield news
        except BaseException as error:
            with self._lock:
                newer = self._take()
                self._add(*self._blameless(news, error))
                self._add(*newer)
            raise
        self._was_blamed = False

    def _add(self, soundings: Iterable[beampick.Sounding], feedback: Iterable[beampick.Feedback]) -> None:
        self._feedback += feedback
        for sounding in soundings:
            self._soundings.append(sounding)
            self._entries += np.size(sounding.channels)
        # One that is too large by itself stays, for the service to refuse in words.
        while len(self._soundings) > (1 if self._entries > _MOST_ENTRIES else _MOST_ITEMS):
            self._entries -= np.size(self._soundings.popleft().channels)

    def _take(self) -> News:
        news = News(list(self._soundings), list(self._feedback))
        self._soundings.clear()
        self._feedback.clear()
        self._entries = 0
        return news

    def _blameless(self, news: News, error: BaseException) -> News:
        if not isinstance(error, ServiceError):
            return news
        if error.status == 413:
            return News([], [])
        blamed = [match.groups() for pointer in error.errors if (match := _POINTER.match(pointer))]
        for field, place in blamed:
            items = getattr(news, field)
            # A refusal names only the first bad item. After two in a row, many may be bad.
            if place is None or self._was_blamed:
                items.clear()
            else:
                del items[int(place) : int(place) + 1]
        self._was_blamed = bool(blamed)
        return news
