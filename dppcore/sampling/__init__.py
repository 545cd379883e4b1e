"""From a kernel to points: the sampler, its two stages, and the methods that replace them."""
