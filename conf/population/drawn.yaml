# N agents from `orientation` and `conviction`; with model=ott_antonsen, their N → ∞ limit.
kind: drawn
method: stratified  # or random
nodes: null  # quadrature nodes for each continuous distribution, with model=ott_antonsen
