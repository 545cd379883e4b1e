"""New processes from old ones."""

from dppcore.transforms.conditioning import given
from dppcore.transforms.dilation import dilate
from dppcore.transforms.mapping import pushforward
from dppcore.transforms.palm_conditioning import palm
from dppcore.transforms.superposition import superpose
from dppcore.transforms.thinning import thin

__all__ = ["dilate", "given", "palm", "pushforward", "superpose", "thin"]
