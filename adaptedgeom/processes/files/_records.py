"""Processes in files. docs/files.md describes the format."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adaptedgeom._arrays import Array
from adaptedgeom._exceptions import warn
from adaptedgeom._limits import check_overflow
from adaptedgeom.inputs.labels._keys import KeyedList, are_chosen, item_names, read_collection
from adaptedgeom.inputs.labels._labels import Labels, Quarterly
from adaptedgeom.processes._base import Process
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.processes._stationary import StationaryGaussian
from adaptedgeom.storage._dense import DenseStorage
from adaptedgeom.storage._state_space import StateSpaceStorage
from adaptedgeom.storage._stationary import StationaryStorage
from adaptedgeom.storage._terms import Term
from adaptedgeom.systems._stability import check_stable

_MATRICES = ("transition", "loading", "observation")


def save(path: Any, x_or_xs: Process | Iterable[Process] | Mapping[Any, Process]) -> None:
    """Write a process, or a list or dict of them, exactly, with storage and labels.

    The file is a NumPy ``.npz`` archive with a format version and no pickle, which every later
    release will read. An interrupted save leaves an existing file as it was.

    Parameters
    ----------
    path : str, path or binary file
        Used as given: no suffix is added. A read-only file is refused, and a pipe or a device is
        written to.
    x_or_xs : process, or list, dict or series of processes
        They need not be comparable. A series or a frame of one column comes back as a dict. A list
        that carries keys, as that of ``VARModels`` does, comes back as such a list.

    Examples
    --------
    >>> import io
    >>> file = io.BytesIO()
    >>> ag.save(file, {"calm": ag.models.ar(0.5, 1.0, n_times=3)})
    >>> ag.load(io.BytesIO(file.getvalue()))
    {'calm': FilteredGaussian(n_times=3, state_dim=1, noise_dim=1)}
    """
    from adaptedgeom.processes.files._archive import write_archive
    from adaptedgeom.processes.files._label_format import encode

    if isinstance(x_or_xs, str | os.PathLike):
        raise TypeError("x_or_xs is a file name; call save(path, x_or_xs), with the path first.")
    single = not isinstance(x_or_xs, Iterable)
    values = read_collection([x_or_xs] if single else x_or_xs, "x_or_xs")
    keys = values.labels
    container = (
        "single" if single else "list" if keys is None or isinstance(x_or_xs, list) else "dict"
    )
    if container == "dict" and len(set(keys)) < len(keys):
        raise ValueError("x_or_xs repeats a key; give each process its own, or pass a list.")
    records = []
    arrays: dict[str, Array] = {}
    for k, x in enumerate(values):
        if not isinstance(x, Process):
            name = "x_or_xs" if single else item_names("x_or_xs", keys, len(values))[k]
            raise TypeError(
                f"{name} must be a process, got {type(x).__name__}; {_what_to_save(x)}."
            )
        record, own = _take_apart(x)
        record["times"] = encode(x._labels.times)
        records.append(record)
        arrays |= {f"{k}/{name}": array for name, array in own.items()}
    if container == "dict" or are_chosen(keys):
        _add_keys(records, keys, required=container == "dict")
    write_archive(path, {"container": container, "processes": records}, arrays)


def load(path: Any) -> Any:
    """Read what :func:`save` wrote: a process, or a list or dict of them.

    Nothing in the file is run as code, and sizes are checked before anything is allocated.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign or of a newer format; the message says which.
    """
    from adaptedgeom.processes.files._archive import open_archive
    from adaptedgeom.processes.files._label_format import decode

    with open_archive(path) as archive:
        records = archive.header["processes"]
        xs = [_assemble(record, archive, k, decode) for k, record in enumerate(records)]
        match archive.header["container"]:
            case "single":
                return xs[0]
            case "list" if records and "key" in records[0]:
                return KeyedList(xs, [decode(record["key"], 1) for record in records])
            case "list":
                return xs
            case "dict":
                return {decode(record["key"], 1): x for record, x in zip(records, xs)}
        raise ValueError("its container is unknown")


def _add_keys(records: list[dict[str, Any]], keys: Any, required: bool) -> None:
    """Put each key in its record. A list is still worth saving if its keys cannot be."""
    from adaptedgeom.processes.files._label_format import encode

    try:
        encoded = [encode(key) for key in keys]
    except TypeError as error:
        if required:
            raise
        warn(f"x_or_xs is saved without its keys, because {error}", UserWarning)
        return
    for record, key in zip(records, encoded):
        record["key"] = key


def _what_to_save(value: Any) -> str:
    """Return advice for something that is no process, naming only what it really has."""
    if isinstance(getattr(value, "process", None), Process):
        return "of a result, save result.process"
    if hasattr(value, "predict") and not hasattr(value, "fit"):  # An estimator predicts labels.
        return "save the processes that it was fitted to, or those that its predict returns"
    if callable(value):
        return "of a curve, save the processes that it passes through, or its values curve(t)"
    for name in dir(value):
        # Only stored attributes are looked at, because a property may be slow or may fail.
        stored = None if name.startswith("_") else inspect.getattr_static(value, name, None)
        if _is_savable(stored):
            return f"save its .{name}"
        if isinstance(inspect.getattr_static(stored, "process", None), Process):
            return f"save its .{name}.process"
    return "a file holds only processes, so save those that it was computed from"


def _is_savable(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return bool(items) and all(isinstance(item, Process) for item in items)


def _take_apart(x: Process) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a process's JSON record and its named arrays."""
    storage = x._storage
    arrays = {"mean": x._mean}
    record: dict[str, Any] = {"names": x.names}
    if quarterly := [name for name in x.names or () if isinstance(name, Quarterly)]:
        record["quarterly"] = quarterly
    if isinstance(x, FilteredGaussian) and isinstance(storage, DenseStorage):
        return record | {"storage": "dense"}, arrays | {"factor": x.factor}
    for j, term in enumerate(storage.terms):
        arrays |= {f"{j}/{name}": matrices for name, matrices in zip(_MATRICES, term)}
    kind = "state_space"
    if isinstance(x, StationaryGaussian):
        kind = "stationary_continuous" if x.continuous else "stationary_discrete"
    return record | {"storage": kind, "terms": len(storage.terms)}, arrays


def _assemble(
    record: dict[str, Any], archive: Any, k: int, decode: Callable[[Any, int], Any]
) -> Process:
    """Rebuild process ``k`` from its record and its arrays, checking that they fit together."""
    mean = check_overflow(archive.array(f"{k}/mean", 2))
    n_times, d = mean.shape
    names = record["names"]
    if "quarterly" in record:
        names = [Quarterly(name) if name in record["quarterly"] else name for name in names]
    labels = Labels.checked(names, decode(record["times"], n_times), n_times, d)
    if record["storage"] == "dense":
        storage = DenseStorage.from_factor(archive.array(f"{k}/factor", 2), d)
        if storage.n_times != n_times:
            raise ValueError(f"the factor and the mean of process {k} do not fit together")
        return FilteredGaussian._from_parts(storage, mean, labels)
    terms = [
        Term.of(*(archive.array(f"{k}/{j}/{name}", 3) for name in _MATRICES))
        for j in range(record["terms"])
    ]
    for term in terms:
        n, r = term.transition.shape[1], terms[0].loading.shape[2]
        for matrices, shape in zip(term[:3], [(n, n), (n, r), (d, n)]):
            if matrices.shape not in ((1, *shape), (n_times, *shape)):
                raise ValueError(f"the matrices of process {k} do not fit together")
    if record["storage"] == "state_space":
        return FilteredGaussian._from_parts(StateSpaceStorage(terms, n_times), mean, labels)
    if record["storage"] in ("stationary_discrete", "stationary_continuous") and n_times == 1:
        continuous = record["storage"] == "stationary_continuous"
        for term in terms:
            check_stable(term.transition[0], continuous, f"process {k}")
        return StationaryGaussian._from_parts(StationaryStorage(terms, continuous), mean, labels)
    raise ValueError(f"the storage of process {k} is unknown")
