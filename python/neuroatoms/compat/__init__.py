"""The interface of alphacsc 0.4.1 on the neuroatoms engine. See docs/migration.md."""

from . import init_dict, update_z_multi, utils
from ._estimators import BatchCDL, GreedyCDL, OnlineCDL
from ._pickles import load_pickle
from .learn_d_z import learn_d_z
from .learn_d_z_multi import learn_d_z_multi
from .utils.convolution import construct_X
from .utils.validation import check_random_state

__all__ = [
    "BatchCDL",
    "GreedyCDL",
    "OnlineCDL",
    "check_random_state",
    "construct_X",
    "init_dict",
    "learn_d_z",
    "learn_d_z_multi",
    "load_pickle",
    "update_z_multi",
    "utils",
]
