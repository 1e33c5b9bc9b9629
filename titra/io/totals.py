"""Which rows of a table of counts are sums of other rows, judged by the numbers alone."""

import bisect
import contextlib
import math
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.io.limits import require_memory

Rows = NDArray[np.intp]

# A sum is believed if counts that have nothing to do with each other would give one less often than this.
_SURE = 0.005
_ROUNDING_SHARE = 0.01  # the most of a total that rounding may explain
_NEAR_MISS = 10
_COMBINED = 12  # rows of which every combination is tried
_FEWEST_TO_SOLVE, _MOST_TO_SOLVE = 8, 100  # cells, in solving for the parts of a total
_SCIPY_BYTES = 200_000_000  # of address space, to load its libraries
_MOST_LAYERS = 5
_WORK = 500_000  # rows times candidates, in the search for parts that stand anywhere


class Sum(NamedTuple):
    """A row that equals others together, and the probability that it would by chance."""

    whole: int
    parts: Rows
    chance: float


def resolution(counts: Floats) -> float:
    """The step to which counts are rounded: 1 for a census, 100 for rounded estimates."""
    for scale in (1, 100, 10_000):
        scaled = counts * scale
        if np.allclose(scaled, np.round(scaled), rtol=0, atol=1e-4) and scaled.max(initial=0) < 2**53:
            return float(np.gcd.reduce(np.round(scaled).astype(np.int64), axis=None) or 1) / scale
    return float(counts.max()) * 1e-7


class Totals:
    """Sorts the rows of `counts` (labels by cells) into totals and the rest.

    `traits` are codes for what else is known of each row, such as its level or its parent. They suggest
    which rows belong together, and never make a total of a row whose numbers do not add up.

    Attributes:
        kept: The rows that are not totals.
        doubtful: Rows that are kept, though they add up as totals do.
        tangled: Whether the kept rows are known to count everyone more than once.
    """

    def __init__(self, counts: Floats, traits: Sequence[Rows] = ()) -> None:
        self._counts = counts / resolution(counts)
        self._size, self._traits = self._counts.sum(axis=1), traits
        orders = [np.arange(len(counts)), *(np.argsort(trait, kind="stable") for trait in traits)]
        self._orders = list({order.tobytes(): order for order in orders}.values())
        self.kept = np.ones(len(counts), bool)
        self.doubtful: list[int] = []
        self._everyone = math.inf
        self._least_to_solve = np.sort(self._size)[-max(_MOST_TO_SOLVE**2 // len(counts), 10) :][0]
        self._drop_layers(largest_only=True)
        for order in (*self._orders, *(order[::-1] for order in self._orders)):
            while self._drop_heads(order):
                pass
        for trait in traits:
            self._drop_levels(trait)
        for order in self._orders:
            self._drop_beside_parts(order)
            self._drop_beside_parts(order[::-1])
        self._drop_layers()
        self._drop_scattered()
        self.tangled = bool(self._size[self.kept].sum() > (1 + _ROUNDING_SHARE / 5) * self._everyone)
        self._doubt_largest()
        self.doubtful = [row for row in dict.fromkeys(self.doubtful) if self.kept[row]]

    def _among(self, order: Rows) -> Rows:
        return np.compress(self.kept[order] & (self._size[order] > 0), order)

    def _slack(self, size: float, n_parts: int | Rows) -> Floats:
        """How far rounding can move a sum over all cells."""
        return np.asarray(np.minimum(_ROUNDING_SHARE * size, np.sqrt((n_parts + 1) * self._counts.shape[1])))

    def _chance(self, whole: Floats, parts: Rows) -> float:
        """How often these parts would come so near the whole by chance; inf if they do not add up to it."""
        rows, size = self._counts[parts], whole.sum()
        missed = rows.sum(axis=0) - whole
        worst = np.abs(missed).max()
        if worst > (len(parts) + 1) / 2 or np.abs(missed).sum() > _ROUNDING_SHARE * size:
            return math.inf
        # A cell is evidence as far as the parts differ in it from scaled copies of the whole.
        shares = self._size[parts] / size
        spread = np.abs(rows - np.outer(shares, whole)).max(axis=0)
        if len(whole) > 1 and len(parts) > 1 and spread.max() <= (1 if whole.max() > 100 else 1e-9):
            for n in range(2, 21):  # one pyramid scaled to sizes such as 1, 2 and 3
                if np.allclose(shares * n, np.round(shares * n), atol=0.01):
                    return 1 / n
        else:
            spread = np.maximum(spread, np.sqrt(whole))
        cells = np.sort(np.minimum((2 * worst + 1) / (2 * spread + 1), 1))[:-1]
        # Most tables add up exactly, so a near miss in a lone number is much weaker than its width suggests.
        width = 2 * abs(missed.sum()) + 1 + _NEAR_MISS * (worst > 0 and len(whole) == 1)
        return float(width / size * cells.prod())

    def _set_apart(self, wholes: Sequence[int] | Rows) -> bool:
        """Whether some trait that rows share, such as a level, belongs to these rows alone."""
        others = self.kept.copy()
        others[wholes] = False
        return any(
            2 * len(set(trait[others])) <= others.sum() - (len(set(trait[others])) > 1)
            and not set(trait[wholes]) & set(trait[others])
            for trait in self._traits
        )

    def _drop_heads(self, order: Rows) -> bool:
        """In a tree of even depth, each top row heads a block that adds up to a multiple of it."""
        rows = self._among(order)
        running = np.append(0, np.cumsum(self._size[rows]))
        for n_layers in range(2, _MOST_LAYERS + 1):
            heads, at, chance = list[int](), 0, 1.0
            while at < len(rows) and chance < math.inf:
                end = int(np.abs(running - running[at] - n_layers * self._size[rows[at]]).argmin())
                block = rows[at + 1 : end]
                found = (
                    self._chance(self._counts[rows[at]] * (n_layers - 1), block) if len(block) else math.inf
                )
                if found == math.inf or len(block) >= n_layers:  # places that are merely equal show nothing
                    chance = math.inf if found == math.inf else chance * len(block) * found
                heads, at = [*heads, rows[at]], end
            if chance < _SURE / 100:
                self.kept[heads], self._everyone = False, min(self._everyone, self._size[heads].sum())
                return True
        return False

    def _drop_levels(self, trait: Rows) -> None:
        """Where the rows of each level add up to the same, only the level with most rows is needed."""
        rows = self._among(self._orders[0])
        levels = sorted((rows[trait[rows] == level] for level in np.unique(trait[rows])[:50]), key=len)
        finest = levels.pop()
        chances = [self._chance(self._counts[level].sum(axis=0), finest) for level in levels]
        equal = [level for level, chance in zip(levels, chances, strict=True) if chance < math.inf]
        is_sure = min(chances, default=1) * len(levels) < _SURE or 1 < len(equal) == len(levels)
        if equal and is_sure and len({len(level) for level in (*equal, finest)}) > len(equal):
            self.kept[np.concatenate(equal)] = False

    def _sums_in_order(self, order: Rows, limit: float, fewest_parts: int) -> list[Sum]:
        """Rows that equal the run just before them. A total leaves the run, so any depth is found."""
        rows = self._among(order)
        found, run, running = list[Sum](), np.empty_like(rows), [0.0]
        for row, size in zip(rows.tolist(), self._size[rows].tolist(), strict=True):
            n_run = len(running) - 1
            start = running[-1] - size
            at = bisect.bisect(running, start)
            at -= at > 0 and start - running[at - 1] < running[at] - start
            n_parts = n_run - at
            if n_parts >= fewest_parts and abs(running[at] - start) <= self._slack(size, n_parts):
                parts = run[at:n_run]
                if (chance := n_parts * self._chance(self._counts[row], parts)) < limit:
                    found.append(Sum(row, parts, chance))
                    continue
            run[n_run] = row
            running.append(running[-1] + size)
        return found

    def _drop_beside_parts(self, order: Rows) -> None:
        n_rows = len(self._among(order))
        # Weak sums count only together, where they account for most of the table.
        for limit in (_SURE / max(n_rows, 1), 4 * _SURE, 1.0):
            found = self._sums_in_order(order, limit, 2)
            if not found:
                continue
            # A place with one subdivision stands twice. That alone does not show a hierarchy.
            with_twins = self._sums_in_order(order, min(limit, 4 * _SURE), 1)
            if sum(len(one.parts) > 1 for one in with_twins) >= len(found):
                found = with_twins
            wholes = [one.whole for one in found]
            covered = len(set(np.concatenate([one.parts for one in found]))) / (n_rows - len(found))
            together = math.prod(one.chance for one in found) * n_rows ** (covered < 1)
            if covered > 0.75 and (together < _SURE or self._set_apart(wholes)):
                self.kept[wholes] = False
                return
            if covered > 0.75:
                self.doubtful += wholes
        self.kept[[one.whole for one in self._sums_in_order(order, _SURE / max(n_rows, 1), 2)]] = False

    def _candidates(self, whole: Floats, rows: Rows) -> Iterator[tuple[Rows, float]]:
        """Sets of rows that may add up to the whole, each with the number of sets that were looked at."""
        size, allowed = whole.sum(), np.zeros(len(self.kept), bool)
        allowed[rows] = True
        largest = rows[np.argsort(-self._size[rows], kind="stable")]
        for order in (*self._orders, largest):
            run = order[allowed[order]]
            running = np.append(0, np.cumsum(self._size[run]))
            slack = self._slack(size, np.searchsorted(running, running + size) - np.arange(len(running)))
            ends = np.minimum(np.searchsorted(running, running + size - slack), len(run))
            for start in np.flatnonzero(np.abs(running[ends] - running - size) <= slack)[:20]:
                yield run[start : ends[start]], (len(run) if start else 1) * (ends[start] - start)
        few, sums = largest[:_COMBINED], np.zeros(1)
        for row in few:
            sums = np.append(sums, sums + self._size[row])
        misses = np.abs(sums - size)
        near = np.flatnonzero(misses <= self._slack(size, len(few)))
        for bits in near[np.argsort(misses[near])][:20]:
            yield few[(bits >> np.arange(len(few))) & 1 == 1], len(sums)
        if (
            _COMBINED < len(rows) <= 4 * _MOST_TO_SOLVE
            and len(whole) >= _FEWEST_TO_SOLVE
            and size >= self._least_to_solve
        ):
            if "scipy.optimize" not in sys.modules:
                require_memory(_SCIPY_BYTES, "Looking for totals")
            from scipy.optimize import nnls

            cells = np.argsort(-whole)[:_MOST_TO_SOLVE]
            with contextlib.suppress(RuntimeError):  # it did not converge, so there is no exact answer
                parts = rows[nnls(self._counts[np.ix_(rows, cells)].T, whole[cells])[0] > 0.5]
                yield parts, float(math.comb(len(rows), len(parts)))

    def _drop_layers(self, *, largest_only: bool = False) -> None:
        """Rows that hold a half or a third of all counts in every cell are a coarser copy of the rest."""
        rows = self._among(self._orders[0])
        for n_layers in range(2, _MOST_LAYERS + 1):
            if len(rows) < 2**n_layers - 1:
                return
            whole = self._counts[rows].sum(axis=0) / n_layers
            largest = rows[[self._size[rows].argmax()]]
            if self._size[largest[0]] > whole.sum() * (1 + _ROUNDING_SHARE):
                return
            # In a table of equal places, any two make a layer; in a true one they are larger than most.
            is_known = abs(whole.sum() - self._everyone) <= self._slack(whole.sum(), len(rows))
            usual = np.median(self._size[rows])
            others = () if largest_only else self._candidates(whole, rows)
            for layer, tries in sorted([(largest, n_layers - 1), *others], key=lambda one: len(one[0])):
                if not 0 < len(layer) * (n_layers + 1) <= len(rows) or self._size[layer].mean() < 1.2 * usual:
                    continue
                if len(layer) == 1:
                    rest = np.setdiff1d(rows, layer)
                    chance = self._chance(self._counts[layer[0]] * (n_layers - 1), rest)
                else:
                    chance = self._chance(whole, layer) if n_layers == 2 or is_known else math.inf
                if chance * tries < (_SURE if n_layers == 2 or is_known else _SURE / 100):
                    self.kept[layer], self._everyone = False, min(self._everyone, whole.sum())
                    self._drop_layers(largest_only=largest_only)
                    return

    def _drop_scattered(self) -> None:
        """Totals whose parts stand elsewhere in the table, the smallest first."""
        rows = self._among(np.argsort(self._size, kind="stable"))
        wholes = rows[1:][-max(_WORK // max(len(rows), 1) // len(self._orders), 20) :]
        for row in wholes:
            smaller = rows[self.kept[rows] & (self._size[rows] <= self._size[row]) & (rows != row)]
            fewest = 2 if self.kept.all() else 1  # in a hierarchy, a place may have one subdivision
            for parts, tries in self._candidates(self._counts[row], smaller):
                if (
                    len(parts) >= fewest
                    and self._chance(self._counts[row], parts) * tries * len(wholes) < _SURE
                ):
                    self.kept[row] = False
                    break
        if not self.kept[rows].all():
            self._drop_layers()

    def _doubt_largest(self) -> None:
        """The largest row may be a total with a part missing, or one over totals that were found."""
        rows = self._among(np.argsort(self._size))
        if len(rows) < 3:
            return
        size, rest = self._size[rows[-1]], self._size[rows[:-1]].sum()
        towers = size > 2 * self._size[rows[-2]] and len(rows) > 4
        if abs(size - rest) <= (0.1 if towers else 0.01) * size or (
            not self.kept.all() and size > self._size[~self.kept].max()
        ):
            self.doubtful.append(int(rows[-1]))


def finest_bands(start: Floats, below: Floats) -> NDArray[np.bool_] | None:
    """Of distinct age bands, the most that cover the whole range once, or None if none do."""
    chains: dict[float, list[int]] = {round(start.min(), 6): []}
    for band in np.argsort(start, kind="stable").tolist():
        chain, end = chains.get(round(start[band], 6)), round(below[band], 6)
        if chain is not None and len(chain) >= len(chains.get(end, ())):
            chains[end] = [*chain, band]
    whole, longest = chains.get(round(below.max(), 6), []), max(chains.values(), key=len)
    # Closed bands need not reach the end of an open one that is their total.
    best = longest if len(longest) > 2 * max(len(whole), 1) else whole
    return np.isin(np.arange(len(start)), best) if best else None
