"""A user's program, written against the public names of release 0.1.0.

That release ran `python program.py` in this folder, and wrote the other files. Never remake or edit them.
"""

import json
import math
import pickle
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import torch
from torch import nn

import sctorch as sc

Q, P = sc.orientation, sc.conviction


def trainable(value):
    return nn.Parameter(torch.tensor(value, dtype=torch.float64))


def six_people():
    return sc.Population(
        rho=[1, 0.5, 2, 1.5, 0.8, 1.2],
        phi=[0.3, 2, -2.5, -1, 1.1, 2.9],
        weight=[4, 3, 2, 1, 2, 2],
        group=list("ababab"),
        ids=list("uvwxyz"),
    )


def communities():
    return sc.Population(1, np.array([1, -1, 3, -3]) * math.pi / 4, group=[0, 0, 1, 1])


def survey():
    answers = pd.DataFrame({"tax": [1, 2, 6, 7, 4, 5], "trade": [2, 1, 7, 5, 4, 2], "party": list("llrrlr")})
    return sc.read_survey(answers, "tax", "trade", scale=[1, 7], group="party")


def distributions():
    return {
        "quadrimodal": Q.Quadrimodal(0.4),
        "clusters": Q.Clusters([0, 2], [1, 3]),
        "wrapped_cauchy": Q.WrappedCauchy(0.5, 1),
        "bimodal_cauchy": Q.BimodalCauchy(0.7),
        "von_mises": Q.VonMises(2, 0.5),
        "uniform": Q.Uniform(),
        "mixture": Q.Mixture([Q.VonMises(1), Q.Clusters([2])], [3, 1]),
        "constant": P.Constant(2),
        "discrete": P.Discrete([1, 2], [1, 2]),
        "two_point": P.TwoPoint(3),
        "power_law": P.PowerLaw(3, 1.25),
        "inverse_power_law": P.InversePowerLaw(4, 0.5),
        "log_normal": P.LogNormal(1, 0.5),
    }


def models():
    """Between them, they hold every class that a saved model can."""
    schedule = sc.schedule
    ring = nx.cycle_graph(list("zyxwvu"))
    drawn = sc.Population.sample(Q.WrappedCauchy(trainable(0.5)), P.LogNormal(1, 0.3), n=6, seed=3)
    classes = sc.Population.quadrature(Q.VonMises(trainable(1.0)), P.TwoPoint(2), nodes=4)
    opinions = sc.Population.from_opinions(trainable([1, -0.5, 0.2]), [0.3, 0.4, -1], ids=[7, 8, 9])
    campaign = sc.TwoCommunityCoupling(schedule.Ramp(0, 3, 2), schedule.Pulse(0.2, 1, 0.5, start=1))
    weights = trainable(np.ones((6, 6)) - np.eye(6))
    return {
        "global": sc.AgentModel(six_people(), sc.GlobalCoupling([0.5, 2])),
        "grid": sc.OttAntonsen(six_people(), sc.TwoCommunityCoupling([[1], [3]], [0.2, 0.9])),
        "block": sc.AgentModel(survey(), sc.BlockCoupling([[1, 0.3], [-0.2, 1]], K=trainable(2.0))),
        "graph": sc.AgentModel(six_people(), sc.NetworkCoupling(ring, K=2, normalize="degree")),
        "adjacency": sc.AgentModel(six_people(), sc.NetworkCoupling(weights)),
        "sum": sc.AgentModel(six_people(), sc.NetworkCoupling(ring) + sc.GlobalCoupling([0.5, 1])),
        "scheduled": sc.AgentModel(six_people(), campaign, schedule.PiecewiseLinear([0, 2], [1, 0.5])),
        "drawn": sc.AgentModel(drawn, sc.GlobalCoupling(1)),
        "quadrature": sc.OttAntonsen(classes, sc.GlobalCoupling(1)),
        "joined": sc.AgentModel(
            sc.Population.join([drawn, opinions], [2, 1]), sc.TwoCommunityCoupling(2, 0.5)
        ),
        "chosen": sc.AgentModel(opinions.among([9, 7]), sc.GlobalCoupling(1)),
        "float32": sc.AgentModel(six_people(), sc.GlobalCoupling(1)).float(),
    }


def results():
    two = sc.AgentModel(communities(), sc.TwoCommunityCoupling(3, 0.5))
    four = sc.Population.quadrature(Q.Quadrimodal(math.pi / 4), P.Constant(1))
    guess = sc.AgentModel(six_people(), sc.GlobalCoupling(1))
    t = np.linspace(0.5, 4, 8)
    seen = sc.simulate(sc.AgentModel(six_people(), sc.GlobalCoupling(1.7)), 4, times=t).r
    rising = sc.AgentModel(four, sc.GlobalCoupling([1.4, 1.8, 2.2]))
    return {
        "run": sc.simulate(models()["grid"], 2, times=[1, 2], keep_states=True),
        "sweep": sc.sweep(rising, direction="both"),
        "equilibria": sc.equilibria(two),
        "network_equilibria": sc.equilibria(models()["graph"]),
        "diagram": sc.continuation(sc.AgentModel(four, sc.GlobalCoupling(1)), K=(1, 2.2)),
        "fit": sc.fit(guess, {"t": t, "r": seen}, noise=0.01),
        "interventions": sc.intervene(sc.AgentModel(four, sc.GlobalCoupling(1.8))),
    }


def flat(*values):
    """Real numbers in one list."""
    arrays = [np.ravel(x.detach() if torch.is_tensor(x) else x).astype(complex) for x in values]
    return np.concatenate(arrays).view(float).tolist()


def numbers_of_model(model):
    run = sc.simulate(model, 3, times=[1, 3], kick=0.01, seed=1)
    return flat(run.z_groups, run.state)


def numbers_of_distribution(distribution):
    return flat(distribution.moment(2), distribution.sample(3, seed=2), *distribution.quadrature(3))


def numbers_of_results(found):
    """Every documented field, and what is computed from a result on demand."""
    run, steady, diagram, fit = (found[name] for name in ("run", "sweep", "diagram", "fit"))
    plans = found["interventions"]
    data = run.to_xarray()
    stable = [state for state in found["equilibria"] if state.stable]
    on_network = found["network_equilibria"][0]
    return {
        "run": flat(run.t, run.z, run.r, run.psi, run.z_groups, run.state, run.states),
        "labels": flat(data["r"].sel(K=3, mu=0.9), data["theta"], data["alpha"], run.status == "unsettled"),
        "sweep": flat(
            steady.r, steady.to_xarray()["r"].sel(direction="down", K=1.8), steady.status == "settled"
        ),
        "equilibria": flat(
            sorted(float(state.r) for state in stable),
            sorted(state.growth_rate for state in stable),
            sorted(state.energy for state in stable),
            sorted(float(state.state.cos().mean().abs()) for state in stable),
            found["equilibria"].unresolved,
        ),
        "network_equilibria": flat(on_network.z_groups, on_network.growth_rate, on_network.state.cos()),
        "diagram": flat(
            diagram.hysteresis,
            diagram.equal_energy,
            min(fold.K for fold in diagram.folds),
            min(point.K for point in diagram.branch_points),
            max(float(branch.z_groups.abs().max()) for branch in diagram.branches),
            diagram.at(1.8)[0].r,
            np.nanmax(diagram.stable_z([1.8]).abs()),
            diagram.to_xarray()["r"].max(),
        ),
        "fit": flat(fit.estimates["K"], fit.intervals["K"], fit.model.coupling.K, fit.table["fitted"]),
        "interventions": flat(plans.minority.share, plans.pulses["K"].peak, plans.minority.check.nothing[-1]),
    }


def numbers_of_theory():
    theory, camps, spread = sc.theory, Q.Quadrimodal(math.pi / 7), P.TwoPoint(11)
    pair = sc.Population(1, [0, math.pi])
    return flat(
        theory.critical_coupling(camps, spread),
        theory.growth_rate(camps, spread, K=1.3),
        theory.consensus_axis(camps, spread),
        theory.transition_order(camps, spread) == "discontinuous",
        theory.imbalance_response(camps, 0.5, 0.01, 1),
        *theory.imbalance_singularities(camps),
        theory.community_polarization(0.7, 2, 0.5),
        theory.community_critical_coupling(0.7, 0.5),
        theory.self_consistent_r(0.7, 2.5),
        theory.network_critical_coupling(pair, sc.NetworkCoupling([[0, 1], [1, 0]])),
    )


def numbers_of_own_classes():
    class Ring(sc.Coupling):
        def forward(self, t, phasors, population):
            return self.K[..., None] * (phasors.roll(1, -1) + self.back[..., None] * phasors.roll(-1, -1))

    class Everyone(sc.Coupling):
        def forward(self, t, phasors, population):
            return (self.K * population.mean(phasors))[..., None]

        def block_matrix(self, population):
            return self.K[..., None, None] * torch.ones(2, 2, dtype=torch.float64)

    class Slowed(sc.AgentModel):
        def forward(self, t, theta):
            return super().forward(t, theta) / 2

    class Exponential(P.Conviction):
        def quantile(self, u):
            return -self.scale[..., None] * torch.log1p(-u)

    drawn = sc.Population.sample(Q.VonMises(1), Exponential(scale=2), n=5)
    K = trainable(1.0)
    steady = sc.sweep(sc.AgentModel(six_people(), Everyone(K)), grad=True)
    return [
        *numbers_of_model(sc.OttAntonsen(drawn, Ring([1, 2], back=0.5))),
        *numbers_of_model(Slowed(six_people(), Everyone(2))),
        *flat(steady.r, *torch.autograd.grad(steady.r, K)),
    ]


def main():
    here, found = Path(__file__).parent, results()
    saved = {"models": models(), "distributions": distributions(), "results": found}
    numbers = {
        "models": {name: numbers_of_model(each) for name, each in saved["models"].items()},
        "distributions": {name: numbers_of_distribution(each) for name, each in distributions().items()},
        "theory": numbers_of_theory(),
        "own_classes": numbers_of_own_classes(),
    }
    for name, content in saved.items():  # before anything that is computed on demand has been cached
        (here / f"{name}.pickle").write_bytes(pickle.dumps(content))
    numbers["results"] = numbers_of_results(found)
    torch.save({name: each.state_dict() for name, each in models().items()}, here / "state_dicts.pt")
    (here / "numbers.json").write_text(json.dumps(numbers) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
