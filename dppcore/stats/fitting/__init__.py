"""From a pattern to a fitted kernel."""
