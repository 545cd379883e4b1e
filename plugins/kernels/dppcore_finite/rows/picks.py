"""The rows picked so far, and those that `exclude` and the quotas still allow."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, aligned, as_array, index_of, integer

Quota: TypeAlias = int | tuple[int, int | None]
Quotas: TypeAlias = Quota | Mapping[Any, Quota]

_NAMED = 6  # groups in a message


@dataclass(frozen=True, eq=False)
class GroupQuotas:
    """Each row's group, as a place in `labels`, and the least and most picks from each group."""

    codes: Indices
    labels: list[Any]
    least: Indices
    most: Indices

    @classmethod
    def of(cls, groups: ArrayLike | None, quotas: Quotas | None, data: Any, count: int) -> Self:
        """From the user's arguments, for data with `count` rows."""
        if groups is None or quotas is None:
            raise dpp.InputError(
                "groups and quotas go together: give a label for each row, and the most picks "
                "from each group, as in groups=labels, quotas=2"
            )
        codes, labels = _coded(aligned("groups", groups, index_of(data)), count)
        ranges = np.tile([0, count], (len(labels), 1))
        if (items := getattr(quotas, "items", None)) is None:  # a Series has them too
            ranges[:] = _range("quotas", quotas, count)
            return cls(codes, labels, *ranges.T)
        places = {label: place for place, label in enumerate(labels)}
        for label, quota in items():
            if label not in places:
                raise dpp.InputError(
                    f"quotas names the group {label!r}, which no row has; drop it, or name one of "
                    f"{_listed(labels)}"
                )
            ranges[places[label]] = _range(f"the quota of group {label!r}", quota, count)
        return cls(codes, labels, *ranges.T)

    def counts(self, rows: Any) -> Indices:
        """How many of these rows each group has."""
        return np.bincount(self.codes[rows], minlength=len(self.labels))

    def named(self, chosen: Array) -> str:
        return _listed([self.labels[place] for place in np.flatnonzero(chosen)])


def _coded(groups: Any, count: int) -> tuple[Indices, list[Any]]:
    is_plain = isinstance(getattr(groups, "dtype", None), np.dtype) and hasattr(groups, "iloc")
    cells = as_array("groups", groups.to_numpy() if is_plain else groups, cells="labels")
    cells = cells[:, 0] if cells.shape[1:] == (1,) else cells
    if cells.shape != (count,):
        raise dpp.InputError(
            f"groups must hold one label for each of {count} rows, got shape {cells.shape}"
        )
    if cells.dtype.kind in "biuf":
        distinct = np.unique(cells)
        return distinct.searchsorted(cells), distinct.tolist()
    labels = list(cells) if cells.dtype.kind in "mM" else cells.tolist()
    try:
        places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    except TypeError:
        raise dpp.InputError(
            "groups must hold labels such as numbers or texts, not lists"
        ) from None
    return np.fromiter(map(places.__getitem__, labels), np.int64, count), list(places)


def _range(name: str, quota: Any, count: int) -> tuple[int, int]:
    pair = tuple(quota) if isinstance(quota, tuple | list | np.ndarray) else (0, quota)
    if len(pair) != 2:
        raise dpp.InputError(
            f"{name} must be the most picks or a pair (least, most), got {quota!r}; for a number "
            "for each group, pass a dict"
        )
    least = integer(name, pair[0])
    most = count if pair[1] is None or pair[1] == np.inf else integer(name, pair[1], at_least=least)
    return min(least, 1 << 40), min(most, count)


def _listed(labels: list[Any]) -> str:
    return ", ".join(map(repr, labels[:_NAMED])) + ", ..." * (len(labels) > _NAMED)


def positions(name: str, rows: Any, data: Any, count: int) -> list[int]:
    """The distinct rows, in their order, that positions or a mask of all the rows name."""
    if rows is None or (isinstance(rows, tuple | list) and not rows):
        return []
    array = as_array(name, sorted(rows) if isinstance(rows, set | frozenset) else rows)
    if array.dtype == bool and array.shape == (count,):
        mask = as_array(name, aligned(name, rows, index_of(data)))
        return list(np.flatnonzero(mask).tolist())
    places = dpp.Items(count).as_points(array, name)
    if len(outside := places[(places < 0) | (places >= count)]):
        raise dpp.InputError(
            f"{name} must hold positions from 0 to {count - 1}, got {outside[0]}; for a frame's "
            "labels, pass the mask frame.index.isin(labels)"
        )
    if len(places) == count > 2 and places.max() <= 1:
        raise dpp.InputError(
            f"{name} has a 0 or 1 for each row, which as positions name only the first two rows; "
            f"for a mask, pass np.asarray({name}, bool)"
        )
    return list(dict.fromkeys(places.tolist()))


class Picks:
    """A list of rows that grows to `size`.

    A group closes when it is full, or when all the picks left are owed to other groups. So any
    choice among the open rows can be completed.

    Attributes:
        rows: The picks, in order.
        is_open: Whether each row may be picked next.
        left: The number of picks still to make.
        groups: The groups, if there are quotas.
        room: For each group, the most picks that it may still get.
        owed: For each group, the fewest that it must still get.
    """

    def __init__(
        self,
        size: int,
        is_open: Array,
        included: list[int],
        excluded: list[int],
        groups: GroupQuotas | None,
    ) -> None:
        self.rows, self.is_open, self.groups = list(included), is_open, groups
        self.left = size - len(included)
        if self.left < 0:
            raise dpp.InputError(f"include must hold at most size = {size} rows; raise size")
        if included or excluded:
            if both := set(included).intersection(excluded):
                raise dpp.InputError(f"include and exclude both hold row {min(both)}; drop one")
            is_open[included + excluded] = False
        if size > (most := np.count_nonzero(is_open) + len(included)):
            which = (
                "" if most == len(is_open) else " that neither exclude nor their score rules out"
            )
            raise dpp.InputError(
                f"size must be at most {most}, the number of rows{which}, got {size}; lower it"
            )
        if groups is not None:
            taken = groups.counts(included)
            self.room, self.owed = groups.most - taken, np.maximum(groups.least - taken, 0)
            self._require_feasible(groups, taken)
            self._close(groups)

    def take(self, row: int) -> bool:
        """Pick an open row. Returns whether other rows have closed too."""
        self.rows.append(row)
        self.is_open[row] = False
        self.left -= 1
        if self.groups is None:
            return False
        group = self.groups.codes[row]
        was_owed = bool(self.owed[group])
        self.room[group] -= 1
        self.owed[group] -= was_owed
        is_tight = not self.owed[group] and self.left == self.owed.sum()
        if closes := bool(is_tight or not self.room[group]):
            self._close(self.groups)
        return closes

    @contextmanager
    def among(self, rows: Indices) -> Iterator[Self]:
        """A `trial`, whose picks are then made here too."""
        yield (trial := self.trial(rows))
        for row in rows[trial.rows].tolist():
            self.take(row)

    def trial(self, rows: Indices) -> Self:
        """A copy for trying out picks among these rows, which it numbers from 0."""
        trial = copy.copy(self)
        trial.rows, trial.is_open = [], self.is_open[rows]
        if (groups := self.groups) is not None:
            trial.groups = GroupQuotas(groups.codes[rows], groups.labels, groups.least, groups.most)
            trial.room, trial.owed = self.room.copy(), self.owed.copy()
        return trial

    @property
    def indices(self) -> Indices:
        return np.array(self.rows, dtype=np.int64)

    def _close(self, groups: GroupQuotas) -> None:
        stays_open = self.owed if self.left == self.owed.sum() else self.room
        self.is_open &= (stays_open > 0)[groups.codes]

    def _require_feasible(self, groups: GroupQuotas, taken: Indices) -> None:
        available, size = groups.counts(self.is_open), self.left + len(self.rows)
        if self.room.min(initial=0) < 0:
            group = self.room.argmin()
            raise dpp.InputError(
                f"include holds {taken[group]} rows of group {groups.labels[group]!r}, whose quota "
                f"is at most {groups.most[group]}; raise the quota"
            )
        if (self.owed > available).any():
            group = (self.owed - available).argmax()
            raise dpp.InputError(
                f"the quota of group {groups.labels[group]!r} is at least {groups.least[group]}, "
                f"but only {available[group] + taken[group]} of its rows may be picked; lower it"
            )
        if (needed := self.owed.sum() + len(self.rows)) > size:
            raise dpp.InputError(
                f"size must be at least {needed} to meet the quotas of the groups "
                f"{groups.named(self.owed)}, got {size}; raise it, or lower those quotas"
            )
        if (allowed := np.minimum(self.room, available).sum() + len(self.rows)) < size:
            raise dpp.InputError(
                f"size must be at most {allowed} under the quotas of the groups "
                f"{groups.named(self.room < available)}, got {size}; lower it, or raise them"
            )
