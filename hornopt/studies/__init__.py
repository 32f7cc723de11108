"""What one does with any model: optimise, evaluate, measure noise; cases, run folders, reports."""
