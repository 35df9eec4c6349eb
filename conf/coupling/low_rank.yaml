# Agents hear through a few channels. Each has a column, and each group, or each agent, a row.
_target_: sctorch.LowRankCoupling
U: null  # how much they listen to each channel
V: null  # how loudly they speak on it
