from skmeb._data.rows import Rows
from skmeb._runtime.threads import Team
from skmeb._types import Floats, Indices

def group_rows(rows: Rows, targets: Floats | None, team: Team) -> tuple[Indices, Indices]: ...
