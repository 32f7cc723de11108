"""The equations of a PDE at one stage: each one's forward step, and its backward step."""
