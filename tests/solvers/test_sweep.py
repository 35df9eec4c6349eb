import math

import numpy as np
import pytest
import torch

import sctorch as sc
from sctorch.errors import ResultWarning


def quadrimodal(phi0):
    return sc.Population.quadrature(sc.orientation.Quadrimodal(phi0), sc.conviction.Constant(1))


def test_up_and_down_show_the_hysteresis_between_fold_and_onset():
    K = np.array([1.6, 2.1, 1.5, 1.55, 1.95])  # in any order
    steady = sc.sweep(sc.AgentModel(quadrimodal(math.pi / 4), sc.GlobalCoupling(K)), direction="both")
    assert (steady.r > 0.5).tolist() == [(K > 2).tolist(), (K > 1.5262544622).tolist()]
    assert steady.to_xarray().r.dims == ("direction", "K")
    assert steady.state.shape == (2, 5, 4)


def test_the_state_is_carried_along_k_on_any_axis(communities):
    K, mu = np.array([1.7, 2.05, 3]), np.array([0.75, 1])
    rows, columns = (
        sc.sweep(sc.OttAntonsen(communities(), sc.TwoCommunityCoupling(*grid)), direction="down").r
        for grid in [(K[:, None], mu), (K, mu[:, None])]
    )
    assert torch.equal(rows, columns.T)
    assert (rows > 0.5).tolist() == [[False, True], [True, True], [True, True]]


def test_a_users_coupling_sweeps_like_ours():
    class Scaled(sc.Coupling):
        def forward(self, t, phasors, population):
            return (self.K * self.scale * population.mean(phasors))[..., None]

    population, K = sc.Population(1, [0, 1, 3]), np.array([[1], [2]])
    ours = sc.sweep(sc.AgentModel(population, sc.GlobalCoupling(K * [1, 2])))
    theirs = sc.sweep(sc.AgentModel(population, Scaled(K, scale=[1, 2])), direction="up")
    assert theirs.engine == "batched"
    torch.testing.assert_close(theirs.z, ours.z, atol=1e-9, rtol=0)


@pytest.mark.parametrize("engine", ["fused", "torchdiffeq"])
def test_a_member_that_does_not_settle_says_so(engine):
    model = sc.AgentModel(quadrimodal(0), sc.GlobalCoupling([0.1, 1.01]))
    with pytest.warns(ResultWarning, match="1 of 2 runs had not settled"):
        steady = sc.sweep(model, t_end=40, method="euler", step=0.2, engine=engine)
    assert steady.status.tolist() == ["settled", "unsettled"]


def test_a_direction_needs_several_values_of_k():
    with pytest.raises(ValueError, match="K has one value"):
        sc.sweep(sc.AgentModel(quadrimodal(0), sc.GlobalCoupling(1)), direction="up")
