"""Methods that replace both stages of the sampler, in one file or folder each."""
