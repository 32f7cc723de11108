"""The paper's gradient projection methods, projected BFGS, and what every method must offer."""
