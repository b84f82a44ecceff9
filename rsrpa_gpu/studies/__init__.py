"""The studies. Each is sums of energies, which a campaign computes. See docs/architecture.md."""
