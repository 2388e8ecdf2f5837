"""Runs graphs on whichever scheduler is in force, and leaves their results there."""

from __future__ import annotations

import math
import uuid
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array as da
import dask.threaded
from dask.base import get_scheduler
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from .._convert import Shape, numeric


def chunked(name: str, values: Any) -> da.Array:
    """`values` as a Dask array of numbers. Zarr arrays and the like are read lazily."""
    if not hasattr(values, "shape"):
        values = numeric(name, values)
    is_stored = hasattr(values, "chunks") and hasattr(values, "attrs") and not hasattr(values, "dims")
    array = da.from_array(values, chunks=values.chunks or "auto") if is_stored else da.asarray(values)
    numeric(name, array._meta)
    if math.isnan(array.size):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    return array


class Graph:
    """Tasks that may read the chunks of one array. Only the chunks they name are loaded."""

    def __init__(self, source: da.Array) -> None:
        # Under query planning an array is an expression, and its keys are settled only once it is optimised.
        source = source.optimize() if hasattr(source, "expr") else source
        keys = list(flatten(source.__dask_keys__()))
        self._name, self._source = keys[0][0], dict(source.__dask_optimize__(source.__dask_graph__(), keys))
        # A persisted array is not in that graph: its chunks stay on the cluster for as long as it lives.
        self._array = source
        self._get = get_scheduler() or dask.threaded.get
        owner = getattr(self._get, "__self__", None)
        self._client = owner if hasattr(owner, "gather") else None
        self._start()

    def _start(self) -> None:
        self._tasks: dict[Hashable, Task | DataNode] = {}
        self._read: set[Hashable] = set()
        self._token = uuid.uuid4().hex

    def chunk(self, index: Shape) -> Task | TaskRef:
        """A chunk of the source, as an argument for a task. That task reads it itself, unless it is held."""
        key = (self._name, *index)
        while isinstance(node := self._source.get(key), Alias):
            key = node.target
        if isinstance(node, Task):
            self._read |= node.dependencies
            return node
        self._read.add(key)
        return TaskRef(key)

    def share(self, value: Any) -> TaskRef:
        """A value as an argument for many tasks, which each worker gets only once."""
        key = (f"shared-{self._token}", len(self._tasks))
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def add(self, function: Any, *arguments: Any) -> TaskRef:
        """The result of a call, as an argument for another or for `run`."""
        key = (f"{function.__name__.strip('_')}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def run(self, *, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()) -> tuple[list[Any], list[Any]]:
        """Runs the tasks added since the last run. Returns the values of `fetch`, and stand-ins for `keep`.

        On a cluster those are futures: the data stay on the workers, and Dask recomputes what it loses.
        """
        graph = cull(self._source, list(self._read & self._source.keys()))[0] | self._tasks
        keys = [reference.key for reference in (*fetch, *keep)]
        report = f"report-{self._token}"
        self._start()
        if self._client is None:
            values = list(self._get(graph, keys))
            return values[: len(fetch)], values[len(fetch) :]
        # The client would hash all of a plain dictionary for a name, while the workers wait.
        futures = self._client.get(HighLevelGraph({report: graph}, {report: set()}), keys, sync=False)
        # Called from within a task, `get` frees the worker's thread while it waits. `gather` would not.
        values = self._client.get({report: Task(report, list, List(*futures[: len(fetch)]))}, report)
        return values, futures[len(fetch) :]


def assemble(calls: Mapping[Shape, tuple[Any, ...]], chunks: Any, dtype: Any) -> da.Array:
    """The lazy array whose chunk at each index is the result of a call: a function, and its arguments."""
    # Query planning changes how an array is made from a graph, but not how it is rebuilt from one.
    shape, name = tuple(map(sum, chunks)), f"ssnal-x-{uuid.uuid4().hex}"
    template = da.empty(shape, chunks=chunks, dtype=dtype, name=name)
    rebuild, arguments = template.__dask_postpersist__()
    keys = flatten(template.__dask_keys__())
    return rebuild({key: Task(key, *calls[key[1:]]) for key in keys}, *arguments)
