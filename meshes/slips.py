"""What the readers of input have to say about it: warnings, and findings of probable slips."""

from collections.abc import Iterable
from typing import NamedTuple


class Slip(NamedTuple):
    """Input that can be solved as written, but is nearly always a mistake.

    Attributes:
        name: What `accept` calls it. `solver/problem/slips.py` has the names, and refuses.
        text: The cause, the place and the remedy.
    """

    name: str
    text: str


type Remark = str | Slip  # plain text is a warning, and never stands beside a wrong answer


def text_of(remark: Remark) -> str:
    return remark.text if isinstance(remark, Slip) else remark


def prefixed(prefix: str, remarks: Iterable[Remark]) -> list[Remark]:
    return [Slip(r.name, prefix + r.text) if isinstance(r, Slip) else prefix + r for r in remarks]


def is_slip(remark: Remark, name: str) -> bool:
    return isinstance(remark, Slip) and remark.name == name
