"""The von Mises law, in which a noisy agent comes to rest under a steady pull H.

    P(θ) ∝ exp(κ cos(θ − arg H)),   κ = |H|/T,   A_k = E[cos k(θ − arg H)] = I_k(κ)/I₀(κ)

Functions that take `topics` hold on the sphere of D topics too. There θ is the angle from H, and I_k stands
for the Bessel function of the order D/2 − 1 + k. So A = A₁ is still the length of the mean.

Arguments broadcast, and results have derivatives of every order. They hold from κ = 0 to κ = ∞, and so at
T = 0, though not where |H| and T are both 0. torch's Bessel functions would not do: their derivatives are
wrong at κ = 0, and lose all their digits at a large κ.
"""

import math
import sys
from collections.abc import Callable, Sequence
from functools import cache, reduce

import torch
from torch import Tensor

# Up to this κ a continued fraction or a power series is used, and above it a series in 1/κ.
# The three lengths each reach the rounding of float64 there.
_SHARP_ABOVE = 25.0
_FRACTION_DEPTH = 36
_POWER_TERMS = 44
_INVERSE_TERMS = 20
_SHARP_PER_TOPIC = 4  # for each beyond two, since the series is then one in D/2κ

_E_FOLDS = 40  # by which the error of a continued fraction's start must fall, to be lost in rounding
_SPARE_DEPTH = 10  # for a small κ, where that error does not fall as a Gaussian
_SPARE_MODES = 6  # likewise

_POWERS_FOLLOWED = 64  # of 1 − cos θ, in a response. The slowest case, near κ = 15, then reaches rounding.
_NEWTON_STEPS = 6  # for the slowest rate, which they take to rounding at any κ


@cache
def _inverse_series(topics: int) -> list[float]:
    """The a_j in A = Σ a_j/κ^j, from Riccati's equation A′ = 1 − (D − 1)A/κ − A²."""
    a = [1.0]
    for n in range(1, _INVERSE_TERMS + 1):
        products = sum(a[i] * a[n - i] for i in range(1, n))
        a.append(((n - topics) * a[n - 1] - products) / 2)
    return a


def _sharp_above(topics: int) -> float:
    return _SHARP_ABOVE + _SHARP_PER_TOPIC * (topics - 2)


def _fraction_depth(topics: int) -> int:
    return math.ceil(_FRACTION_DEPTH * math.sqrt(_sharp_above(topics) / _SHARP_ABOVE))


def _powers_followed(topics: int) -> int:
    return math.ceil(_POWERS_FOLLOWED * math.sqrt(_sharp_above(topics) / _SHARP_ABOVE))


_SERIES_OF_A = _inverse_series(2)
_SERIES_OF_I0 = [1 / math.factorial(k) ** 2 for k in range(1, _POWER_TERMS + 1)]  # (I₀ − 1)/x in x = κ²/4


def mean_length(kappa: Tensor | float) -> Tensor:
    """A = A₁, the length of the mean phasor."""
    return mean_modes(kappa, 1)[..., 0]


def mean_modes(kappa: Tensor | float, count: int) -> Tensor:
    """A_1 … A_count, on a new last axis."""
    dtype, (kappa,) = _in_double(kappa)

    def downwards(kappa: Tensor) -> Tensor:
        widest = float(kappa.detach().nan_to_num().max()) if kappa.numel() else 0.0
        depth = math.ceil(math.sqrt(count**2 + _E_FOLDS * widest)) + _SPARE_DEPTH
        modes = [torch.ones_like(kappa)]
        for denominator in _denominators(kappa, count, depth):
            modes.append(modes[-1] * kappa / denominator)
        return torch.stack(modes[1:], -1)

    def upwards(kappa: Tensor) -> Tensor:
        inverse = 1 / kappa
        modes = [torch.ones_like(kappa), _polynomial(_SERIES_OF_A, inverse)]
        for k in range(1, count):
            modes.append(modes[k - 1] - 2 * k * inverse * modes[k])
        return torch.stack(modes[1:], -1)

    # Going upwards multiplies an error by exp(count²/κ), and going downwards takes √κ steps.
    is_sharp = kappa > max(_SHARP_ABOVE, count**2)
    return _in_two_parts(is_sharp, downwards, upwards, kappa).to(dtype)


def log_partition(kappa: Tensor | float) -> Tensor:
    """ln I₀(κ), whose derivative is A."""
    dtype, (kappa,) = _in_double(kappa)

    def broad(kappa: Tensor) -> Tensor:
        x = kappa**2 / 4
        return torch.log1p(x * _polynomial(_SERIES_OF_I0, x))

    def sharp(kappa: Tensor) -> Tensor:
        integrated = [0.0] + [a / (1 - j) for j, a in enumerate(_SERIES_OF_A) if j >= 2]
        log_kappa = kappa.clamp(max=sys.float_info.max).log()  # so that κ = ∞ gives no ∞ − ∞
        return kappa - (math.log(2 * math.pi) + log_kappa) / 2 + _polynomial(integrated, 1 / kappa)

    return _in_two_parts(kappa > _SHARP_ABOVE, broad, sharp, kappa).to(dtype)


def modes_needed(kappa: Tensor | float, tolerance: float) -> int:
    """The M beyond which A_k is below `tolerance`, for the greatest κ given. A_k falls as exp(−k²/2κ)."""
    greatest = float(torch.as_tensor(kappa, dtype=torch.float64).detach().max())
    reach = math.sqrt(2 * greatest * math.log(1 / tolerance))
    return math.ceil(min(reach, sys.maxsize)) + _SPARE_MODES


def responses(
    pull: Tensor | float, temperature: Tensor | float, rate: Tensor | complex = 0, topics: int = 2
) -> tuple[Tensor, Tensor]:
    """(χ⊥, χ∥): how far the mean phasor follows a small extra pull, across H and along it.

    For a steady extra pull, χ⊥ = A/|H| and χ∥ = (1 − (D − 1)A/κ − A²)/T. Both are 1/DT where H = 0.

    Args:
        pull: |H|.
        temperature: T.
        rate: The extra pull grows as exp(rate · t). It may be complex, and then so are the responses.
            Their poles lie on the real axis, from −`slowest_rate` downwards.
        topics: D.
    """
    if isinstance(rate, Tensor) or rate != 0:
        return _moving_responses(pull, temperature, rate, topics)
    dtype, (pull, temperature) = _in_double(pull, temperature)

    def broad(pull: Tensor, T: Tensor) -> Tensor:
        kappa = pull / T
        first, second = _denominators(kappa, 2, _fraction_depth(topics), topics)
        along = 1 + kappa**2 * (1 / second - 1 / first)
        return torch.stack([torch.ones_like(along), along], -1) / (T * first)[..., None]

    def sharp(pull: Tensor, T: Tensor) -> Tensor:
        series = _inverse_series(topics)
        across = _polynomial(series, T / pull)
        along = _polynomial([-j * a for j, a in enumerate(series)], T / pull)
        return torch.stack([across, along], -1) / pull[..., None]

    is_sharp = pull > _sharp_above(topics) * temperature
    both = _in_two_parts(is_sharp, broad, sharp, pull, temperature).to(dtype)
    return both[..., 0], both[..., 1]


def _moving_responses(
    pull: Tensor | float, temperature: Tensor | float, rate: Tensor | complex, topics: int
) -> tuple[Tensor, Tensor]:
    """The responses at any rate, by continued fractions of a fixed depth.

    Fourier modes would need a depth of √κ. So these follow the powers of x = 1 − cos θ, whose means m_n are
    small when κ is large. With θ measured from H, an extra pull along H changes the means of xⁿ, and one
    across it those of xⁿ times the opinion's part in its own direction, by amounts y_n. With d = D − 1,

        along:   (λ + Tn(n − 1 + d) + 2|H|n) y_n = Tn(2n − 2 + d) y_{n−1} + |H|n y_{n+1} + n(m_{n+1} − 2m_n)
        across:  (λ + T(n + 1)(n + d) + |H|(2n + 1)) y_n = Tn(2n + d) y_{n−1} + |H|(n + 1) y_{n+1}
                                                    + ((2n + d) m_n − (3n + 2) m_{n+1} + (n + 1) m_{n+2})/d

    Each is solved from the top down, as y_n = p y_{n−1} + q m_n.
    """
    dtype, (pull, T, rate) = _in_double(pull, temperature, rate)
    zero = pull.new_zeros(())
    d = topics - 1
    top = _powers_followed(topics)

    # The means depend on κ alone. In units of the greater of |H| and T, so do their gradients, exactly.
    greater = torch.where(pull < T, T, pull)
    order = torch.where(pull < T, pull / greater, 1)
    noise = torch.where(pull < T, 1, T / greater)
    ratios = [zero, zero]  # m_{n+1}/m_n, from the top down
    for n in range(top, 0, -1):
        ratios.append((2 * n - 2 + d) * noise / ((n - 1 + d) * noise + order * (2 - ratios[-1])))
    ratios.reverse()

    p = q = zero
    for n in range(top, 0, -1):
        damping = rate + (n * (n - 1 + d) * T + 2 * n * pull) - (n * pull) * p
        q = ((n * pull * ratios[n]) * q + n * (ratios[n] - 2)) / damping
        p = n * (2 * n - 2 + d) * T / damping
    along = -q * ratios[0]

    p = q = zero
    for n in range(top, -1, -1):
        above = (n + 1) * pull
        source = 2 * n + d - ratios[n] * (3 * n + 2 - (n + 1) * ratios[n + 1])
        damping = rate + ((n + 1) * (n + d) * T + (2 * n + 1) * pull) - above * p
        q = ((above * ratios[n]) * q + source) / damping
        p = n * (2 * n + d) * T / damping
    return (q / d).to(dtype), along.to(dtype)


def slowest_rate(pull: Tensor | float, temperature: Tensor | float, topics: int = 2) -> Tensor:
    """The least rate at which a departure from the law dies away under a fixed pull.

    It rises with |H|, from (D − 1)T where H = 0 towards |H|. It is where the last damping across H, in
    `_moving_responses`, is 0. That is concave in the rate, so Newton's method descends to it from above.
    """
    dtype, (pull, T) = _in_double(pull, temperature)
    d = topics - 1
    decay = pull + d * T
    for _ in range(_NEWTON_STEPS):
        damping = torch.ones_like(decay)
        slope = p = torch.zeros_like(decay)
        for n in range(_powers_followed(topics), -1, -1):
            feedback = (n + 1) * pull * p
            slope = feedback * slope / damping - 1
            damping = (n + 1) * (n + d) * T + (2 * n + 1) * pull - decay - feedback
            if n:
                p = n * (2 * n + d) * T / damping
        decay = decay - damping / slope
    return decay.to(dtype)


def free_energy_slopes(pull: Tensor | float, temperature: Tensor | float, topics: int = 2) -> Tensor:
    """The first four derivatives in |H|²/2 of T ln I₀(κ), or of T ln(I₀(κ)/κ^(D/2 − 1)), on a new last axis.

    The nth is multiplied by (|H| + T)^(2n − 1), which leaves it of order 1. At T = 0 they are 1, −1, 3, −15.
    """
    dtype, (pull, temperature) = _in_double(pull, temperature)
    powers = pull.new_tensor([1, 3, 5, 7])

    def broad(pull: Tensor, T: Tensor) -> Tensor:
        # The nth derivative of I₀ in κ²/2 is I_n/κⁿ. So these are the cumulants of the moments A_n/κⁿ.
        kappa = pull / T
        denominators = torch.stack(_denominators(kappa, 4, _fraction_depth(topics), topics))
        B1, B2, B3, B4 = 1 / denominators.cumprod(0)
        second = B2 - B1**2
        third = B3 - 3 * B2 * B1 + 2 * B1**3
        fourth = B4 - 4 * B3 * B1 - 3 * B2**2 + 12 * B2 * B1**2 - 6 * B1**4
        return torch.stack([B1, second, third, fourth], -1) * (1 + kappa[..., None]) ** powers

    def sharp(pull: Tensor, T: Tensor) -> Tensor:
        inverse = T / pull
        series = _inverse_series(topics)
        slopes = []
        for power in 1, 3, 5, 7:
            slopes.append(_polynomial(series, inverse))
            series = [-(power + j) * a for j, a in enumerate(series)]
        return torch.stack(slopes, -1) * (1 + inverse[..., None]) ** powers

    is_sharp = pull > _sharp_above(topics) * temperature
    return _in_two_parts(is_sharp, broad, sharp, pull, temperature).to(dtype)


def _denominators(kappa: Tensor, count: int, depth: int, topics: int = 2) -> list[Tensor]:
    """κ A_{k−1}/A_k for k = 1 … count, by Gauss's continued fraction. At κ = 0 they are 2k + D − 2."""
    square = kappa**2
    tail = torch.full_like(kappa, 2 * depth + topics - 2)
    kept = []
    for k in range(depth - 1, 0, -1):
        tail = 2 * k + topics - 2 + square / tail
        if k <= count:
            kept.append(tail)
    return kept[::-1]


def _polynomial(coefficients: Sequence[float], x: Tensor) -> Tensor:
    """By Horner's rule. The constant term comes first."""
    value = torch.full_like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def _in_two_parts(
    is_sharp: Tensor, broad: Callable[..., Tensor], sharp: Callable[..., Tensor], *arguments: Tensor
) -> Tensor:
    """Each formula where it holds. `torch.where` would run both everywhere, and put NaNs in the gradient."""
    arguments = torch.broadcast_tensors(*arguments)
    if not is_sharp.any():
        return broad(*arguments)
    if is_sharp.all():
        return sharp(*arguments)
    where_broad = broad(*(argument[~is_sharp] for argument in arguments))
    where_sharp = sharp(*(argument[is_sharp] for argument in arguments))
    values = where_broad.new_empty(is_sharp.shape + where_broad.shape[1:])
    values[~is_sharp] = where_broad
    values[is_sharp] = where_sharp
    return values


def _in_double(*values: Tensor | complex) -> tuple[torch.dtype, list[Tensor]]:
    """The type of the result, and the values in double precision, which the cancellations here need."""
    given = [value for value in values if isinstance(value, Tensor)]
    device = next((tensor.device for tensor in given if not tensor.is_cpu), "cpu")
    precisions = [tensor.real.dtype for tensor in given if tensor.real.is_floating_point()]
    dtype = reduce(torch.promote_types, precisions or [torch.float64])

    doubles = []
    for value in values:
        is_complex = value.is_complex() if isinstance(value, Tensor) else isinstance(value, complex)
        double = torch.complex128 if is_complex else torch.float64
        doubles.append(torch.as_tensor(value, dtype=double, device=device))
        if is_complex:
            dtype = torch.promote_types(dtype, torch.complex64)
    return dtype, doubles
