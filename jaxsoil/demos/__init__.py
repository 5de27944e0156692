"""The examples whose inputs are computed, since they are too large to ship."""
