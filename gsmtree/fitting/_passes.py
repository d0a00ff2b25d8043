"""A pass over a collection is split into tasks. A task is a few signals, which one worker reads and works on."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from gsmtree.fitting._collection import Member

Task: TypeAlias = Sequence[Member]

_TASK_NODES = 88_000  # about what one compiled batch holds
_FEWEST_TASKS = 2  # so that even a small collection uses more than one core


def split_into_tasks(members: Sequence[Member], sizes: Sequence[int], fewest: int = _FEWEST_TASKS) -> list[Task]:
    """Runs of members whose sizes about fill a batch. They do not depend on the workers, so neither does the result."""
    capacity = min(_TASK_NODES, math.ceil(sum(sizes) / fewest))
    tasks: list[list[Member]] = []
    used = 0
    for member, size in zip(members, sizes, strict=True):
        if not tasks or used + size > capacity:
            tasks.append([])
            used = 0
        tasks[-1].append(member)
        used += size
    return list(tasks)
