"""The interface of alphacsc 0.4.1 on the neuroatoms engine. See docs/migration.md."""

from . import init_dict, update_z_multi, utils
from ._estimators import BatchCDL, GreedyCDL, OnlineCDL
from .learn_d_z import learn_d_z
from .learn_d_z_multi import learn_d_z_multi
from .utils.convolution import construct_X

__all__ = [
    "BatchCDL",
    "GreedyCDL",
    "OnlineCDL",
    "construct_X",
    "init_dict",
    "learn_d_z",
    "learn_d_z_multi",
    "update_z_multi",
    "utils",
]
