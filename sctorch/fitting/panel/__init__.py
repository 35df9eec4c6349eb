"""Fits to two waves of a panel, whose answers are noisy and rounded.

An answer is a latent opinion plus noise, rounded and clipped to its scale (`answers`). The fit matches
`moments` of the two `waves`, which are 0 without influence, to those of `simulated` panels, whose latent
opinions come from the `density` behind the answers. `matching` measures the gap, and `estimate` closes it,
with the `noise` that the answers show. `checks` and `mistakes` look for other causes of change, and `account`
says who was compared.
"""
