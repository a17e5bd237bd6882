"""The parts that all interior-point iterations share."""
