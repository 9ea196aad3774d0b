"""Theory for small noise: linear noise, and the spectral peaks that it predicts."""
