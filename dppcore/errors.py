"""Every error that dppcore raises on purpose."""


class DPPError(Exception):
    """Base of every dppcore error."""


class InputError(DPPError, ValueError):
    """An argument or a file breaks a rule."""


class KernelError(InputError):
    """A formula or a matrix does not define a determinantal point process."""


class NotApplicableError(InputError):
    """A method or a drawer cannot serve this request; another one may."""


class ToleranceError(InputError):
    """The accuracy asked for cannot be reached."""


class TooLargeError(InputError):
    """The job would not fit in memory, and was refused before it allocated."""


class PluginError(DPPError):
    """A plugin failed to load, or broke the rules of a hook."""


class SamplingError(DPPError):
    """A draw failed one of its own checks or lost a worker, and was abandoned."""
