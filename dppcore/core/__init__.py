"""The interfaces, the two stages, the sampler and the plugin host."""
