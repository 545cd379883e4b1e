"""The plugin host: the hooks, and the registry that asks them."""
