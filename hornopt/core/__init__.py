"""What every package uses: errors, array types, argument checks, bounds, and batches of calls."""
