"""Every error that the plugin raises on purpose."""


class RobustFusionError(Exception):
    """The root class. Its message is written for the user: the cause, the values and the way out."""


class InputError(RobustFusionError):
    """An input or a setting cannot be used."""


class OutputError(RobustFusionError):
    """An output cannot be written."""


class Cancelled(RobustFusionError):
    """The user stopped the run."""


def require(holds: bool, name: str, value: object, wanted: str) -> None:
    """Refuses a setting that is out of range."""
    if not holds:
        raise InputError(f"{name} must be {wanted}, not {value}.")
