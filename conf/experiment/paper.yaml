# @package _global_
# The paper's figures, each from its own overlay, with one scorecard and one page.
# seed=7 reaches every figure that uses a seed; fig4.N=5000 reaches Figure 4 alone.
experiment:
  _target_: sctorch.experiments.paper.run
  uses: [figures, experiments]

figures: [1, 2, 3, 4, 5, 6, 7, 8]
