"""Requirements by gradient: each is a smooth limit on a batch, which new samples then correct."""
