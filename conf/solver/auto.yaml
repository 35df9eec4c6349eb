method: auto
rtol: null  # null suits the dtype
atol: null
