"""The von Mises law, against SciPy's Bessel functions and the hierarchy of Fourier modes."""

import math

import numpy as np
import pytest
import torch
from scipy import special

from sctorch.core import von_mises

# On both sides of each change of formula, and where the continued fractions are slowest.
KAPPAS = np.array([0, 1e-6, 0.1, 1, 5, 15, 24.9, 25.1, 100, 899, 901, 5000])


def bessel_ratios(kappa, count):
    return special.ive(np.arange(count + 1), np.asarray(kappa)[..., None]) / special.ive(0, kappa)[..., None]


def hierarchy(kappa):
    """dδZ/dt = matrix δZ + source δH at T = 1, with the sources across H and along it."""
    k = np.arange(1, math.ceil(math.sqrt(60 * kappa)) + 15)
    A = bessel_ratios(np.array(kappa), len(k) + 1)
    matrix = np.diag(k[1:] * kappa / 2, -1) - np.diag(k[:-1] * kappa / 2, 1) - np.diag(k**2)
    return matrix, k / 2 * (A[:-2] + A[2:]), k / 2 * (A[:-2] - A[2:])


@pytest.mark.parametrize("count", [1, 4, 30])
def test_modes_are_ratios_of_bessel_functions(count):
    modes = von_mises.mean_modes(torch.tensor(KAPPAS), count)
    np.testing.assert_allclose(modes, bessel_ratios(KAPPAS, count)[:, 1:], 1e-12)


def test_the_limits_keep_their_digits():
    kappa = torch.tensor([1e-100, 1e100, math.inf], dtype=torch.float64)
    np.testing.assert_allclose(von_mises.mean_length(kappa), [0.5e-100, 1, 1], 1e-15)
    np.testing.assert_allclose(von_mises.log_partition(kappa), [0.25e-200, 1e100, math.inf], 1e-15)
    across, along = von_mises.responses(
        torch.tensor([0, 2, 2.0]).double(), torch.tensor([4, 1e-30, 0], dtype=torch.float64)
    )
    np.testing.assert_allclose(across, [1 / 8, 1 / 2, 1 / 2], 1e-15)
    np.testing.assert_allclose(along, [1 / 8, 1e-30 / 8, 0], 1e-15)
    assert [chi.item() for chi in von_mises.responses(2.0, 0.0, rate=0.5)] == [0.4, 0]
    assert von_mises.free_energy_slopes(3.0, 0.0).tolist() == [1, -1, 3, -15]


def test_the_derivatives_of_the_log_partition_are_the_mean_and_the_variance():
    kappa = torch.tensor(KAPPAS, requires_grad=True)
    value = von_mises.log_partition(kappa)
    (first,) = torch.autograd.grad(value.sum(), kappa, create_graph=True)
    (second,) = torch.autograd.grad(first.sum(), kappa)
    np.testing.assert_allclose(value.detach(), KAPPAS + np.log(special.ive(0, KAPPAS)), 1e-13, 1e-15)
    np.testing.assert_allclose(first.detach(), bessel_ratios(KAPPAS, 1)[:, 1], 1e-13)
    np.testing.assert_allclose(second, von_mises.responses(torch.tensor(KAPPAS), 1.0)[1], 1e-11)


def test_each_slope_of_the_free_energy_is_the_derivative_of_the_last():
    T = 0.5
    half_square = torch.tensor((T * KAPPAS[2:]) ** 2 / 2, requires_grad=True)
    pull = (2 * half_square).sqrt()
    slopes = von_mises.free_energy_slopes(pull, T) / (pull[:, None] + T) ** torch.tensor([1, 3, 5, 7])
    previous = T * von_mises.log_partition(pull / T)
    for slope in slopes.unbind(-1):
        (derivative,) = torch.autograd.grad(previous.sum(), half_square, retain_graph=True)
        np.testing.assert_allclose(slope.detach(), derivative, 1e-9)
        previous = slope


@pytest.mark.parametrize("rate", [0, 0.3, -0.9, 1e4, -0.5 + 2j])
def test_responses_solve_the_hierarchy(rate):
    T = 0.25
    found = von_mises.responses(torch.tensor(T * KAPPAS[:-1]), T, T * rate)
    for kappa, *chi in zip(KAPPAS[:-1], *found, strict=True):
        matrix, *sources = hierarchy(kappa)
        expected = np.linalg.solve(rate * np.eye(len(matrix)) - matrix, np.transpose(sources))[0] / T
        np.testing.assert_allclose([each.item() for each in chi], expected, 1e-9)


def test_the_slowest_rate_is_the_hierarchys_and_rises_with_the_pull():
    kappas = KAPPAS[:7]  # beyond, the hierarchy is too far from normal for its eigenvalues to be found
    expected = [-np.linalg.eigvals(hierarchy(kappa)[0]).real.max() for kappa in kappas]
    np.testing.assert_allclose(von_mises.slowest_rate(torch.tensor(kappas), 1.0), expected, 1e-6)
    rates = von_mises.slowest_rate(torch.logspace(-2, 6, 400, dtype=torch.float64), 1.0)
    assert (rates.diff() > 0).all()
    assert rates[-1] == pytest.approx(1e6 - 0.5, abs=1e-6)


def test_enough_modes_are_asked_for():
    assert [von_mises.modes_needed(kappa, 1e-8) for kappa in (1, 10, 100, 1000)] == [13, 26, 67, 198]
    for kappa in KAPPAS:
        assert bessel_ratios(np.array(kappa), von_mises.modes_needed(kappa, 1e-8))[-1] < 1e-8


def test_results_keep_the_precision_of_their_arguments():
    pull = torch.tensor([1.0, 20.0, 100.0])
    _, along = von_mises.responses(pull, 1.0)
    assert along.dtype == von_mises.mean_length(pull).dtype == torch.float32
    assert von_mises.responses(pull, 1.0, 1j)[0].dtype == torch.complex64
    np.testing.assert_allclose(along, von_mises.responses(pull.double(), 1.0)[1], 1e-7)
