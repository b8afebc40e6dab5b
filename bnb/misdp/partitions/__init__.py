"""The nodes and the incumbents of cuts and partitions."""
