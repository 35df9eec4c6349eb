# A dense random network in which only degrees matter. Each agent is split into one for each degree.
_target_: sctorch.LowRankCoupling
degrees: [1, 9]  # a list, or "start:stop:count"
shares: null  # of the people who have each degree, in any unit; null is equal
exponent: null  # in the place of shares, which then go as degree^-exponent
normalize: mean_degree  # or degree, none
