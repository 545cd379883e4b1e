"""New processes from old ones."""

from dppcore.transforms.dilation import dilate
from dppcore.transforms.mapping import pushforward
from dppcore.transforms.palm_conditioning import palm
from dppcore.transforms.superposition import superpose
from dppcore.transforms.thinning import thin

__all__ = ["dilate", "palm", "pushforward", "superpose", "thin"]
