"""The experiments of Lou, Sun and Nocedal (2024), Figures 1 to 11."""
