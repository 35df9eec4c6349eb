"""Time stepping: `simulate` and `sweep`, and the two engines behind them."""
