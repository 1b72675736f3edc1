"""What a part needs to declare its own table of the study file, checks included."""

from diffusion_uq.settings.table import OneOrList, Table, choice, nearest
from diffusion_uq.settings.user_code import Formula, UserFunction, evaluate, or_function
from diffusion_uq.settings.user_files import UserCodeError, UserFiles

__all__ = [
    "Formula",
    "OneOrList",
    "Table",
    "UserCodeError",
    "UserFiles",
    "UserFunction",
    "choice",
    "evaluate",
    "nearest",
    "or_function",
]
