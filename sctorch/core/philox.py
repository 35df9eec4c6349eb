"""Normal numbers that depend on a seed, an agent and a step alone, in plain torch.

The generator is Philox4x32-10, of Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2,
3" (SC11, 2011). It keeps no state: it scrambles a counter under a key. So any engine, thread or device can
compute any part of the noise, in any order.
"""

import math

import numpy as np
import torch
from torch import Tensor

ROUNDS = 10
MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_INCREMENTS = (0x9E3779B9, 0xBB67AE85)
WORDS = 4  # in a counter, and in what it is scrambled to
MOST_SEED = 2**64 - 1  # the key has two words

_BITS = 32
_MASK = 2**_BITS - 1

# Words are held in int64, since torch has little arithmetic for unsigned types.
Counter = tuple[Tensor, Tensor, Tensor, Tensor]
Key = tuple[Tensor, Tensor]


def philox(counter: Counter, key: Key) -> Counter:
    """Four random words for each counter and key. All six tensors broadcast."""
    a, b, c, d = counter
    first_key, second_key = key
    for _ in range(ROUNDS):
        # A product can overflow into the sign, which the masks take off again.
        first = a * MULTIPLIERS[0]
        second = c * MULTIPLIERS[1]
        a = ((second >> _BITS) ^ b ^ first_key) & _MASK
        c = ((first >> _BITS) ^ d ^ second_key) & _MASK
        b = second & _MASK
        d = first & _MASK
        first_key = first_key + KEY_INCREMENTS[0]
        second_key = second_key + KEY_INCREMENTS[1]
    return a, b, c, d


def normals(seeds: np.ndarray, steps: range, n_agents: int, stream: int, device: torch.device) -> Tensor:
    """Standard normal numbers `[step, seed, agent]`, in float64, for a flat array of `seeds`.

    The key is the seed, low word first. The counter is (agent // 4, the step's low word, its high word,
    `stream`), and its four numbers go to those four agents in order.
    """
    key_words = np.divmod(seeds.astype(np.uint64), np.uint64(2**_BITS))
    high, low = (torch.as_tensor(word.astype(np.int64), device=device)[:, None] for word in key_words)
    step = torch.arange(steps.start, steps.stop, device=device)[:, None, None]
    quartet = torch.arange(math.ceil(n_agents / WORDS), device=device)
    counter = (quartet, step & _MASK, step >> _BITS, quartet.new_full((), stream))
    a, b, c, d = philox(counter, (low, high))
    quartets = torch.stack([*_box_muller(a, b), *_box_muller(c, d)], -1)
    return quartets.flatten(-2)[..., :n_agents]


def _box_muller(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Two normal numbers from two words. None is beyond 6.8, as one true normal number in 10¹¹ is."""
    radius = (-2 * _uniform(first).log()).sqrt()
    angle = 2 * math.pi * _uniform(second)
    return radius * angle.cos(), radius * angle.sin()


def _uniform(word: Tensor) -> Tensor:
    """Strictly between 0 and 1."""
    return (word.double() + 0.5) / 2**_BITS
