"""Finding device mismatches without a GPU.

Fake tensors on the meta device refuse to mix with tensors on the CPU, as CUDA's do, backward pass
included. They also hold no values, so any transfer to the host raises.
"""

from contextlib import contextmanager

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

ELSEWHERE = torch.device("meta")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


@contextmanager
def another_device():
    with FakeTensorMode(allow_non_fake_inputs=True):
        yield ELSEWHERE
