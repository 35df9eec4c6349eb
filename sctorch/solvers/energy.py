"""Whether a flow descends an energy, or with noise a free energy, and so cannot oscillate."""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import LinearField, LowRankTerm, Wiring
from sctorch.models.coevolving import as_coevolving
from sctorch.solvers.problem import Problem

_ROUNDING = 1e-12  # relative, in a sum over the edges


def descends(problem: Problem) -> bool:
    """True for the built-in equations if all influence is mutual. False means only that it is not known.

    Influence is mutual if, for some positive masses m, m_n × the pull of k on n is m_k × that of n on k. The
    weights serve for symmetric blocks. A term that stands alone is free to take other masses.
    """
    field = _field_of_an_energy(problem)
    if field is None:
        return False
    if field.blocks is not None and not torch.equal(field.blocks, field.blocks.mH.resolve_conj()):
        return False
    is_alone = (field.blocks is not None) + len(field.networks) + len(field.low_rank) == 1
    weight = problem.model.population.weight
    for network in field.networks:
        if not (is_alone or _is_uniform(weight * network.wiring.scale)):
            return False
        if not _is_symmetric(network.wiring):
            return False
    return all(_is_mutual(term, is_alone) for term in field.low_rank)


def _field_of_an_energy(problem: Problem) -> LinearField | None:
    """The field of equations that have an energy if it is mutual. Drifting anchors only add a term to it."""
    coevolving = as_coevolving(problem.model)
    if coevolving is None:
        return problem.linear_field if problem.model.has_our_equations() else None
    if coevolving.ties is not None and not _only_attracts(coevolving.field):
        return None  # a tie that carries a repulsion climbs the energy
    return coevolving.field


def _only_attracts(field: LinearField) -> bool:
    strengths = [each for term in field.networks for each in (term.K, term.wiring.weight)]
    if field.blocks is not None:
        strengths.append(field.blocks)
    return not any(each.is_complex() or (each < 0).any() for each in strengths)


def _is_uniform(values: Tensor) -> bool:
    return bool((values == values[..., :1]).all())


def _is_symmetric(wiring: Wiring) -> bool:
    """Tried on one random vector, which costs far less than to transpose the edges."""
    from scipy.sparse import csr_array

    n_agents = len(wiring.scale)
    edges = (as_array(wiring.weight), wiring.source.cpu().numpy(), wiring.offsets.cpu().numpy())
    adjacency = csr_array(edges, shape=(n_agents, n_agents))
    vector = np.random.default_rng(0).random(n_agents)
    heard = adjacency @ vector
    return bool(abs(heard - adjacency.T @ vector).max() <= _ROUNDING * abs(heard).max())


def _is_mutual(term: LowRankTerm, is_alone: bool) -> bool:
    if is_alone and term.U.shape[-1] == 1:
        return torch.equal(term.U.sign(), term.V.sign())
    return torch.equal(term.U, term.V)
