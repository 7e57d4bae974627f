"""Abaqus' sets of nodes and elements. A part and the assembly each have their own names."""

import re

import numpy as np

from meshes.files.abaqus_cards import Card
from meshes.files.raw import damaged, integers

# Identifies a set: whether the part defines it (not the assembly), and its name in capitals.
type Key = tuple[bool, str]


class Names:
    """What the problem file calls each set or surface."""

    def __init__(self, instance: str) -> None:
        self.instance = instance
        self._spelling: dict[Key, str] = {}

    def add(self, card: Card, name: str) -> Key:
        self._spelling.setdefault(key := (card.in_part, name.upper()), name)
        return key

    def __getitem__(self, key: Key) -> str:
        """The set's name. A part's set is INSTANCE.NAME if the assembly also defines NAME."""
        is_shadowed = key[0] and (False, key[1]) in self._spelling
        return f"{self.instance}.{self._spelling[key]}" if is_shadowed else self._spelling[key]


class Sets:
    """Sets of node or element numbers."""

    def __init__(self, defined: np.ndarray, instance: str) -> None:
        self.defined = defined
        self._names = Names(instance)
        self._members: dict[Key, np.ndarray] = {}
        self._visible: dict[Key, None] = {}

    def add(self, card: Card, name: str, members: np.ndarray) -> None:
        key = self._names.add(card, name)
        self._members[key] = np.union1d(self._members.get(key, members), members)
        if "INTERNAL" not in card.options:
            self._visible[key] = None

    def resolve(self, card: Card, word: str) -> np.ndarray:
        """The members that a word on the card means: a number, a set's name or INSTANCE.NAME."""
        in_part = card.in_part or "INSTANCE" in card.options
        name = word.upper()
        bare = name.removeprefix(f"{self._names.instance.upper()}.")
        bare = name.partition(".")[2] if bare == name else bare
        for key in ((in_part, name), (True, bare), (not in_part, name), (False, bare)):
            if key[1].isdigit():
                return np.array([int(key[1])])
            if key in self._members:
                return self._members[key]
        raise damaged(f"the set '{word}' is used but not defined")

    def listed(self, card: Card) -> np.ndarray:
        """The members that a card of *NSET or *ELSET lists."""
        parts = [np.empty(0, dtype=np.int64)]
        if "GENERATE" in card.options:
            for row in card.rows():
                first, last, step = [*map(int, row), 1][:3]
                within = self.defined[(first <= self.defined) & (self.defined <= last)]
                parts.append(within[(within - first) % step == 0])
        elif re.search(rb"[^\d\s,]", card.body):
            parts += [self.resolve(card, word) for row in card.rows() for word in row]
        else:
            parts.append(integers(card.numbers()))
        return np.concatenate(parts)

    def named(self) -> dict[str, np.ndarray]:
        return {self._names[key]: self._members[key] for key in self._visible}
