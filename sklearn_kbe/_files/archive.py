"""``save`` and ``load``: a model as one file of JSON and plain arrays.

The file is a zip archive, whose checksums show any damage. It holds ``model.json``, and an array in
numpy's own format for each ``arrays/0.npy`` onwards.
"""

import json
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._base.arguments import require
from .._base.atomic import removing_dead_drafts, written_whole
from .._base.typing import Array
from .._estimators.view import View
from .._state.format import FORMAT, State, check_format
from ..analysis import HistoryMatch
from .encoding import Decoder, Encoder
from .functions import check_functions, described, supplied
from .kinds import check_items

_SIGNATURE = "sklearn-kbe"
_CONTENTS = "model.json"
# save compresses nothing, but another program may have packed its file again.
_MOST_GROWTH = 20
_SMALL = 32 * 2**20


def save(model: Any, path: str | os.PathLike[str]) -> list[str]:
    """Save a model as data, in a file that is safe to share: nothing in it is run on loading.

    Your own functions are not saved. An emulated boundary is data, so a model whose boundaries
    are all emulated or constant stands alone.

    Parameters
    ----------
    model : KnownBoundaryGPRegressor, KnownBoundaryEnsemble or HistoryMatch
        It may hold this package's kernels and scikit-learn's, scikit-learn's scalers and
        ``FunctionTransformer``, and numpy's ufuncs. An estimator may end a ``Pipeline`` of those.
    path : str or path-like
        Where to write. If saving fails, any file that was there stays as it was.

    Returns
    -------
    names : list of str
        The functions that :func:`load` will need. Each goes by its own name or, like a lambda,
        by its place, such as ``"boundaries[0]"``.

    Raises
    ------
    TypeError
        If the model holds anything else, such as your own kernel. The message names it.

    See Also
    --------
    load : Read the file.
    emulate_boundary : Turn a boundary's function into data.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, save
    >>> def no_decay(X):
    ...     return X[:, 1]
    >>> X = np.random.default_rng(0).random((8, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, no_decay)])
    >>> model = model.fit(X, X[:, 1] * np.exp(-X[:, 0]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, f"{folder}/decay.kbe")
    ['no_decay']
    """
    expected = "a KnownBoundaryGPRegressor, a KnownBoundaryEnsemble or a HistoryMatch"
    require(_is_ours(model), "model", expected, model)
    target = _checked_path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder.")

    encoder = Encoder()
    root = encoder.encode(model)
    functions = described(encoder.functions)
    contents = {
        "signature": _SIGNATURE,
        "format": FORMAT,
        "functions": functions,
        "n_arrays": len(encoder.arrays),
        "root": root,
        "objects": encoder.objects,
    }
    with removing_dead_drafts(target), written_whole(target) as file:
        _write(file, contents, encoder.arrays)
        if target.exists():
            shutil.copymode(target, file.name)
    return [each["name"] for each in functions]


def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Any:
    """Load a model that :func:`save` wrote, in this release or an earlier one.

    Nothing in the file is run, and nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file.
    functions : mapping, default=None
        The functions that the model was fitted with, by the names that ``save`` returned. Each
        boundary, mean, transformer and ``allowed`` is checked against values that were kept. Other
        entries are ignored, so ``vars(module)`` will do.

    Returns
    -------
    model : KnownBoundaryGPRegressor, KnownBoundaryEnsemble or HistoryMatch
        What was saved.

    Raises
    ------
    ValueError
        If a function is missing or gives other values, or if the file is damaged or comes from a
        newer release.

    See Also
    --------
    save : Write the file.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor, load, save
    >>> X = np.random.default_rng(0).random((8, 2))
    >>> model = KnownBoundaryGPRegressor(boundaries=[Boundary({0: 0.0}, lambda X: X[:, 1])])
    >>> model = model.fit(X, X[:, 1] * np.exp(-X[:, 0]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     names = save(model, f"{folder}/decay.kbe")
    ...     loaded = load(f"{folder}/decay.kbe", functions={names[0]: lambda X: X[:, 1]})
    >>> loaded.predict([[0.0, 0.25]])
    array([0.25])
    """
    with _checked_path(path).open("rb") as file:
        contents, arrays = _read(file, path)
    needed = supplied(contents["functions"], functions)
    try:
        decoder = Decoder(arrays, contents["objects"], list(needed.values()), contents["format"])
        model = decoder.decode(contents["root"])
        if not _is_ours(model):
            raise TypeError(f"it is of the type {type(model).__name__}")
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = ", or a function is not the one that it was fitted with" if needed else ""
        raise ValueError(f"The model in {path} is damaged{cause}: {error!r}") from error
    for fitted in decoder.models:
        check_functions(fitted, needed)
    return model


def _is_ours(model: Any) -> bool:
    return isinstance(model, HistoryMatch) or View.of(model).is_ours


def _checked_path(path: Any) -> Path:
    require(isinstance(path, str | os.PathLike), "path", "a string or a Path", path)
    # A link is followed, and not replaced.
    return Path(path).expanduser().resolve()


def _write(file: BinaryIO, contents: State, arrays: list[Array]) -> None:
    # A bare ZipInfo has no date, so the same model gives the same bytes.
    with zipfile.ZipFile(file, "w") as archive:
        text = json.dumps(contents, allow_nan=False, indent=1)
        archive.writestr(zipfile.ZipInfo(_CONTENTS), text)
        for number, array in enumerate(arrays):
            entry = zipfile.ZipInfo(f"arrays/{number}.npy")
            with archive.open(entry, "w", force_zip64=array.nbytes > 2**30) as member:
                np.save(member, array, allow_pickle=False)


def _read(file: BinaryIO, path: Any) -> tuple[State, list[Array]]:
    """Return a file's JSON and its arrays, or say what is wrong with it."""
    start = file.read(2)
    if start != b"PK":
        hint = " It looks like a pickle: open it as it was saved." if start[:1] == b"\x80" else ""
        what = "is not a file that save wrote, or is damaged" if start else "is empty"
        raise ValueError(f"{path} {what}.{hint}")
    with _damage_named(path):
        archive = zipfile.ZipFile(file)
    _check_size(archive, os.fstat(file.fileno()).st_size, path)
    with _damage_named(path):
        has_contents = _CONTENTS in archive.namelist()
        contents = json.loads(_member(archive, _CONTENTS)) if has_contents else None
    if not isinstance(contents, dict) or contents.get("signature") != _SIGNATURE:
        raise ValueError(f"{path} is not a file that save wrote, or is damaged.")
    with _damage_named(path):
        contents["format"] = int(contents["format"])
    check_format(contents["format"])
    with _damage_named(path):
        contents["functions"] = [
            {"name": str(each["name"]), "place": str(each["place"])}
            for each in contents["functions"]
        ]
        arrays = []
        for number in range(contents["n_arrays"]):
            data = _member(archive, f"arrays/{number}.npy")
            array = np.lib.format.read_array(BytesIO(data), allow_pickle=False)
            if not array.nbytes:
                check_items(max(array.shape, default=0))
            arrays.append(array)
    return contents, arrays


def _check_size(archive: zipfile.ZipFile, size: int, path: Any) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > max(_MOST_GROWTH * size, _SMALL):
        raise ValueError(
            f"{path} would unpack to {unpacked / 2**20:,.0f} MB. The limit is {_MOST_GROWTH} times "
            f"a file's own size, or {_SMALL // 2**20} MB. A file that save wrote does not grow."
        )


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return all of a member, which tests its checksum, and no more than it declares."""
    entry = archive.getinfo(name)
    # zipfile unpacks any other method without a limit.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed by a method other than deflate")
    with archive.open(entry) as member:
        return member.read(entry.file_size)


@contextmanager
def _damage_named(path: Any) -> Iterator[None]:
    # Damaged bytes can end in almost any error, from zipfile, zlib, json or numpy.
    try:
        yield
    except Exception as error:
        raise ValueError(f"{path} is damaged or cut short: {error!r}") from error
