"""The sampler: stage one selects modes, and in stage two a drawer places their points."""
