"""Building a tree from leaves of any kind, by compressing parts and joining them in pairs."""
