_target_: sctorch.BlockCoupling
# matrix[i][j] is the influence of group j on group i. A complex one, such as 0.9-0.4j, has a phase lag.
matrix: null  # null is 1 within groups and mu between
