"""Reading and writing problem files: TOML with its arrays in .npy files beside it."""

import json
import tomllib
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .operators import Spec

ARRAY_KEYS = {"data", "kernel", "mask", "table", "values"}


def read(path: Path) -> Spec:
    """The file's tables, with every array loaded in double precision."""

    def load(key: str, value: Any) -> Any:
        if key in ("operator", "parts"):
            return [{k: load(k, v) for k, v in table.items()} for table in value]
        if key not in ARRAY_KEYS:
            return value
        array = np.load(path.parent / value) if isinstance(value, str) else np.array(value)
        return array.astype(np.result_type(array, float))

    return {key: load(key, value) for key, value in tomllib.loads(path.read_text()).items()}


def kinds(path: Path) -> list[str]:
    """The kinds of the file's operators, without loading any array."""
    return [table["kind"] for table in tomllib.loads(path.read_text())["operator"]]


def write(spec: Spec, folder: Path) -> Path:
    """Write `folder`/problem.toml and its arrays, and return the former's path."""
    folder.mkdir(parents=True, exist_ok=True)
    serial = count()

    def entry(key: str, value: Any) -> str:
        if isinstance(value, np.ndarray):
            name = "b.npy" if key == "data" else f"{key}{next(serial)}.npy"
            np.save(folder / name, value)
            value = name
        if key == "parts":
            tables = (", ".join(entry(*item) for item in table.items()) for table in value)
            return "parts = [" + ", ".join(f"{{ {table} }}" for table in tables) + "]"
        return f"{key} = {json.dumps(value)}"

    lines = [entry(key, value) for key, value in spec.items() if key != "operator"]
    for table in spec["operator"]:
        lines += ["", "[[operator]]", *(entry(*item) for item in table.items())]
    path = folder / "problem.toml"
    path.write_text("\n".join(lines) + "\n")
    return path
