"""The live cells, held as a cache: by name, within limits, and for as long as they are used.

`Cells` is used only on the event loop. `HeldCell.solve` runs on a worker, in the caller's turn.
"""

import asyncio
import threading
from collections.abc import Iterator

import beampick
from beampick_service.server.logs import log
from beampick_service.server.memory import give_back
from beampick_service.server.metrics import Metrics
from beampick_service.server.settings import Settings
from beampick_service.wire.cell_sizes import check_sizes
from beampick_service.wire.cell_state import CellState
from beampick_service.wire.cell_tasks import CellTask
from beampick_service.wire.errors import NoRoom, Path, Refusal

# A cell keeps its last problem and answer. The library's count covers them only for sounded terminals.
_BYTES_PER_UNTRACKED_ENTRY = 96


class Reservations:
    """The memory that is promised to cells. Workers change it side by side."""

    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.total_bytes = 0
        self._lock = threading.Lock()

    def change(self, by_bytes: int) -> bool:
        """Returns False, and changes nothing, if there is no room."""
        with self._lock:
            if self.total_bytes + by_bytes > self.limit_bytes:
                return False
            self.total_bytes += by_bytes
            return True


class HeldCell:
    """A name's cell and its callers. Until a call has been accepted, it has no `state` and is no cell."""

    def __init__(self, name: str, settings: Settings, reservations: Reservations, metrics: Metrics) -> None:
        self.name = name
        self.turn = asyncio.Semaphore(1)  # first come, first served
        self.callers = 0  # that have the turn or wait for it
        self.expiry: asyncio.TimerHandle | None = None
        # Replaced whole after each call, so that the event loop reads it without the cell's lock.
        self.state: CellState | None = None
        self._settings = settings
        self._reservations = reservations
        self._metrics = metrics
        self._cell: beampick.Cell | None = None
        self._rows: dict[str, int] = {}  # of each terminal
        self._reserved_bytes = 0

    def solve(self, task: CellTask, deadline: beampick.Deadline) -> beampick.Solution:
        try:
            return self._solve(task, deadline)
        except Refusal:
            if self._cell is None:
                self.empty()
            raise
        except Exception:
            self.empty()  # a bug may have left it half updated, and no promise may rest on that
            raise

    def empty(self) -> beampick.Cell | None:
        """Releases the reservation. Returns the cell, for a caller that would rather free it elsewhere."""
        cell = self._cell
        self._reservations.change(-self._reserved_bytes)
        self._reserved_bytes = 0
        self._cell = None
        self._rows = {}
        self.state = None
        return cell

    def _solve(self, task: CellTask, deadline: beampick.Deadline) -> beampick.Solution:
        settings = self._settings
        cell = self._cell
        if cell is not None:
            task.check_band(cell)
        sizes = check_sizes(task.request, self._rows, cell.antennas if cell else None, settings)
        if cell is None:
            cell = beampick.Cell(
                task.request.subcarriers,
                max_terminals=settings.max_cell_terminals,
                idle_ms=settings.terminal_idle_ms,
            )

        def reserve(tracked_bytes: int) -> None:
            self._reserve(tracked_bytes + _BYTES_PER_UNTRACKED_ENTRY * sizes.untracked_entries, task)

        blocks_before, failed_before = cell.blocks
        solution = task.run(cell, deadline, settings.solve_threads, reserve)
        blocks, failed = cell.blocks
        if blocks > blocks_before:
            self._metrics.count_blocks(blocks - blocks_before, failed - failed_before)

        terminals = cell.terminals()
        self._cell = cell
        self._rows = {name: sizes.rows[name] for name in terminals}
        self.state = CellState(cell.subcarriers, cell.antennas, cell.time_ms, self._reserved_bytes, terminals)
        return solution

    def _reserve(self, size: int, task: CellTask) -> None:
        if self._reservations.change(size - self._reserved_bytes):
            self._reserved_bytes = size
            return
        limit = self._reservations.limit_bytes
        free = limit - self._reservations.total_bytes + self._reserved_bytes
        detail = (
            f"needs {size} bytes, and the other cells leave {free} of {limit}. "
            "Sound fewer terminals, DELETE a cell, or raise BEAMPICK_CELL_MEMORY_BYTES."
        )
        if self._cell is not None and (newcomer := next(self._newcomers(task), None)):
            raise NoRoom("memory", f"is of a new terminal, with which the cell {detail}", newcomer)
        raise NoRoom("memory", f"The cell {detail}")

    def _newcomers(self, task: CellTask) -> Iterator[Path]:
        for place, sounding in enumerate(task.request.soundings):
            if sounding.terminal not in self._rows:
                yield "soundings", place


class Cells:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._settings = settings
        self._metrics = metrics
        self._reservations = Reservations(settings.cell_memory_bytes)
        self._held: dict[str, HeldCell] = {}
        metrics.watch("cells", "Live cells.", lambda: len(self._states()))
        metrics.watch(
            "cell_terminals",
            "Terminals in all cells.",
            lambda: sum(len(state.terminals) for state in self._states()),
        )
        metrics.watch(
            "cell_memory_bytes", "Memory reserved for all cells.", lambda: self._reservations.total_bytes
        )

    def state(self, name: str) -> CellState | None:
        held = self._held.get(name)
        return held.state if held else None

    def enter(self, name: str) -> HeldCell:
        """Keeps the cell, which may be a new one, until the `leave` that must follow."""
        held = self._held.get(name)
        if held is None:
            self._check_room()
            held = self._held[name] = HeldCell(name, self._settings, self._reservations, self._metrics)
        if held.expiry is not None:
            held.expiry.cancel()
        held.callers += 1
        return held

    def leave(self, held: HeldCell) -> None:
        held.callers -= 1
        if held.callers:
            return
        if self._held.get(held.name) is not held:  # deleted meanwhile
            _free(held)
        elif held.state is None:
            del self._held[held.name]
        else:
            loop = asyncio.get_running_loop()
            held.expiry = loop.call_later(self._settings.cell_idle_s, self._expire, held.name)

    def delete(self, name: str) -> None:
        """Calls that came before still finish on the old cell, and later ones make a new one."""
        held = self._held.pop(name, None)
        if held is not None and not held.callers:
            _free(held)

    def _expire(self, name: str) -> None:
        self.delete(name)
        log("cell_expired", cell=name)

    def _check_room(self) -> None:
        settings = self._settings
        if len(self._held) >= settings.max_cells:
            detail = (
                f"The service has its limit of {settings.max_cells} cells. DELETE one, wait until one has "
                f"been idle for {settings.cell_idle_s:g} s, or raise BEAMPICK_MAX_CELLS."
            )
            raise NoRoom("cells", detail)

    def _states(self) -> list[CellState]:
        return [state for held in self._held.values() if (state := held.state)]


def _free(held: HeldCell) -> None:
    if held.expiry is not None:
        held.expiry.cancel()
    # Off the event loop, as the system takes milliseconds to take back a large cell's pages.
    asyncio.get_running_loop().run_in_executor(None, give_back, [held.empty()])
