"""What was measured, kept as JSON so that a run can be continued or redone in part."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path


@dataclass
class Run:
    """One solver on one problem. Unless it is `certified`, its time and work are lower bounds."""

    seconds: float
    gap: float
    certified: bool
    history: list[tuple[float, float]] = field(default_factory=list)
    """Pairs of seconds and gap."""
    facts: dict[str, float] = field(default_factory=dict)
    """Such as applications, nnz, eta and peak_memory."""
    reused: bool = False


Row = dict[str, Run]
"""By solver."""
Rows = dict[str, Row]


class Results:
    def __init__(self, path: Path) -> None:
        self.path = path
        saved = json.loads(path.read_text()) if path.exists() else {}
        self.tables: dict[str, Rows] = {
            suite: {name: {solver: Run(**run) for solver, run in row.items()} for name, row in rows.items()}
            for suite, rows in saved.get("tables", {}).items()
        }
        self.texts: dict[str, str] = saved.get("texts", {})
        """The output of the suites that are scripts of their own."""
        self.conditions: dict[str, str] = saved.get("conditions", {})
        """When and how each suite last ran."""
        self.machine: str = saved.get("machine", "")

    def save(self) -> None:
        fields = {key: value for key, value in vars(self).items() if key != "path"}
        draft = self.path.with_suffix(".tmp")
        draft.write_text(json.dumps(fields, default=asdict))
        draft.replace(self.path)
