"""CUDA sources, compiled at first use."""
