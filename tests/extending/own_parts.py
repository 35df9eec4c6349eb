"""A user's own model, variable, coupling and population, written on public names alone."""

import math

import torch

import sctorch as sc


class Fatigue(sc.Variable):
    """K wears away while people disagree."""

    def initial(self, population):
        return 2.0

    def forward(self, t, value, phasors, population):
        return -self.rate * (1 - population.mean(phasors).abs()) * value


class Relaxing(sc.Variable):
    """Goes from `start` to `end`, whatever the agents do."""

    def initial(self, population):
        return self.start

    def forward(self, t, value, phasors, population):
        return self.rate * (self.end - value)


class Resolve(sc.Variable):
    """A number for each agent, which falls while the agent is away from its first orientation."""

    def initial(self, population):
        return torch.ones_like(population.phi)

    def forward(self, t, value, phasors, population):
        away = 1 - (phasors * torch.exp(-1j * population.phi)).real
        return 1 - value - self.strain[..., None] * away * value


class Inertial(sc.Model):
    """m θ'' + θ' = Im(H e^{−iθ}). The state is each agent's angle and its rate."""

    def __init__(self, population, coupling, mass):
        super().__init__(population, coupling, mass=mass)

    @property
    def state_shape(self):
        return (len(self.population), 2)

    def initial_state(self, theta=None):
        theta = self.population.phi if theta is None else theta  # with no thought for batches
        return torch.stack([theta, torch.zeros_like(theta)], -1)

    def phasors(self, state):
        return torch.exp(1j * state[..., 0])

    def turn(self, state, angles):
        return torch.stack([state[..., 0] + angles, state[..., 1]], -1)

    def forward(self, t, state):
        u = self.phasors(state)
        speed = state[..., 1]
        force = (self.pull(t, u) * u.conj()).imag
        return torch.stack([speed, (force - speed) / self.mass[..., None]], -1)


class Cartesian(sc.Model):
    """The agent model on (x, y), with the agents on the last axis, and a time scale of its own."""

    @property
    def state_shape(self):
        return (2, len(self.population))

    def initial_state(self, theta=None):
        theta = self.first_angles(theta)
        return torch.stack([theta.cos(), theta.sin()], -2)

    def phasors(self, state):
        return torch.complex(state[..., 0, :], state[..., 1, :])

    def turn(self, state, angles):
        u = self.phasors(state) * torch.exp(1j * angles)
        return torch.stack([u.real, u.imag], -2)

    def forward(self, t, state):
        u = self.phasors(state)
        along_circle = 1j * (self.pull(t, u) * u.conj()).imag
        rate = (along_circle + 1 - u.abs() ** 2) * u / self.tau[..., None]
        return torch.stack([rate.real, rate.imag], -2)


class Cubic(sc.Coupling):
    """The field (K + K3 |z|²) z."""

    def forward(self, t, phasors, population):
        z = population.mean(phasors)
        return ((self.K + self.K3 * (z.real**2 + z.imag**2)) * z)[..., None]


class Ring(sc.Coupling):
    """Each agent hears those `reach` places away. That is a whole number, and cannot be batched."""

    def __init__(self, K=1, reach=1):
        super().__init__(K)
        self.reach = reach

    def forward(self, t, phasors, population):
        return self.K[..., None] * (phasors.roll(self.reach, -1) + phasors.roll(-self.reach, -1)) / 2


class Heard(sc.Coupling):
    """Global coupling in which each agent listens with its own `attention`, which is meant as a list."""

    def __init__(self, K=1, attention=1.0):
        super().__init__(K)
        self.register_buffer("attention", torch.as_tensor(attention, dtype=torch.float64))

    def forward(self, t, phasors, population):
        return self.attention * (self.K * population.mean(phasors))[..., None]


class Deaf(sc.Coupling):
    def forward(self, t, phasors, population):
        return population.mean(phasors)[..., None]


def camps(n, rho=1.0):
    return sc.Population(rho, [0, math.pi] * (n // 2))
