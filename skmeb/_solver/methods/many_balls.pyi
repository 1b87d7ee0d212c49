from skmeb._solver.families import Candidates, Groups
from skmeb._solver.stopping import Options
from skmeb._types import Indices

def many_balls(groups: Groups, members: Indices, options: Options) -> Candidates: ...
