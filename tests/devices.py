"""An accelerator for tests, and a count of the work that it is given.

The accelerator is the machine's GPU. Without one, it is the stand-in of `tests/stand_in.py`.
"""

from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import arg_tree_leaves

from pmtorch.core import batches
from pmtorch.tasks.runs import device as choice
from tests.stand_in import stand_in

aten = torch.ops.aten
# The free memory that sizes the batches, so that counts do not depend on the machine.
CARD_BYTES = 16 * 2**30
# The host cannot go on before the device has answered these.
QUESTIONS = {
    aten._linalg_check_errors,
    aten._local_scalar_dense,
    aten._unique2,
    aten.bincount,
    aten.equal,
    aten.is_nonzero,
    aten.masked_select,
    aten.nonzero,
    aten.unique_consecutive,
    aten.unique_dim,
}
INDEXERS = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}


@contextmanager
def standing_in():
    """Give the accelerator, which `device="cuda"` then names too."""
    with patch.object(batches, "_usable_bytes", lambda _: CARD_BYTES):
        if torch.cuda.is_available():
            yield choice.choose_device("cuda")
            return
        with (
            stand_in() as device,
            patch.multiple(choice, _has_card=lambda: True, _working_gpu=lambda: device),
        ):
            yield device


class Tally(TorchDispatchMode):
    """Counts an accelerator's `operations` by name, and the `waits` of the host for it."""

    def __init__(self):
        super().__init__()
        self.operations = Counter()
        self.waits = Counter()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **(kwargs or {}))
        given = _on_accelerator(args)
        made = _on_accelerator(result)
        name = operator.overloadpacket
        if (given or made) and not operator.is_view:
            self.operations[name.__name__] += 1
        fetches = given and not made and name in (aten._to_copy, aten.copy_)
        masks = name in INDEXERS and any(x.dtype == torch.bool for x in _on_accelerator(args[1]))
        if fetches or masks or (given and name in QUESTIONS):
            self.waits[name.__name__] += 1
        return result


def _on_accelerator(values):
    return [x for x in arg_tree_leaves(values) if isinstance(x, torch.Tensor) and not x.is_cpu]
