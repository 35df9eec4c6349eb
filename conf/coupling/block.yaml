_target_: sctorch.BlockCoupling
matrix: null  # matrix[i][j] is the influence of group j on group i; null is 1 within groups and mu between
