"""What is kept on disk: results, converged references, and the corrections that outdate some of them."""
