method: dopri5
rtol: null  # null suits the dtype
atol: null
