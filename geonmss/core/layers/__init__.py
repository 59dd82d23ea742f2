"""CRSs, units and columns: how a layer becomes arrays."""
