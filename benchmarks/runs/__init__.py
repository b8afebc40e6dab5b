"""What sweeps, comparisons and benchmarks share: workers, and a folder of runs that survives a kill."""
