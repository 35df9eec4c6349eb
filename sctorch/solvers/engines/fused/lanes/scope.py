"""Which of the fused engine's problems run in lanes.

The choice looks at neither the batch nor the threads, so a member has the same digits in any company.
"""

from sctorch.solvers.problem import Problem

MOST_AGENTS_IN_A_LANE = 16  # more gain little from a lane each, and a member on its own would lose

_MOST_AGENTS = 8191  # threads may have to share more, which only the general kernel lets them do
_MOST_BLOCKS = 8  # Newton's method costs their cube, and a large population pads each to whole vectors
_MOST_RECORDS = 20  # a lane waits some steps at each


def runs_in_lanes(problem: Problem) -> bool:
    """Runs until rest do; and small ones with few records, such as the last stage of a sweep."""
    if problem.solver.method != "dopri5" or problem.timing.varies or problem.keep_states or problem.record:
        return False
    if problem.blocks is None or problem.blocks.shape[-1] > _MOST_BLOCKS:
        return False
    n_agents = len(problem.model.population)
    if problem.until_rest:
        return n_agents <= _MOST_AGENTS
    return n_agents <= MOST_AGENTS_IN_A_LANE and len(problem.times) <= _MOST_RECORDS
