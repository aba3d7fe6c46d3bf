"""An accelerator that needs no card: its tensors hold real values, and obey CUDA's rules.

A tensor on it does not mix with one of the host, NumPy cannot read it, and the host's generators
cannot fill it. The processor does the arithmetic, so this shows where work is placed and how it
is cut up, and never how fast it is. It rests on PyTorch's experimental backend for Python.
"""

from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from unittest.mock import patch

import torch
from lightning.pytorch.accelerators import AcceleratorRegistry, CPUAccelerator
from torch.utils import backend_registration
from torch.utils._mode_utils import no_dispatch

aten = torch.ops.aten
NAME = "standin"
HOST = torch.device("cpu")
COPIES = {aten.copy_, aten._to_copy}
# Their indices may be the host's.
INDEXERS = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
# They make a tensor from no other. PyTorch builds its remaining factories on these.
FACTORIES = ("empty", "empty_strided", "arange", "eye", "linspace", "randperm", "tril_indices")
SPARSE_MAKERS = ("sparse_coo_tensor", "sparse_csr_tensor", "sparse_csc_tensor")


class OnStandIn(torch.Tensor):
    """A tensor that claims the device, and keeps its numbers in `content`, on the host."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, content):
        options = {"dtype": content.dtype, "device": torch.device(NAME, 0)}
        if content.layout == torch.strided:
            options["strides"] = content.stride()
            options["storage_offset"] = content.storage_offset()
        tensor = torch.Tensor._make_wrapper_subclass(cls, content.shape, **options)
        tensor.content = content
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return _dispatch(operator, *args, **(kwargs or {}))

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("NumPy cannot read a tensor on a device. Call .cpu() first.")
        return self.detach().cpu().numpy()

    def untyped_storage(self):
        return self.content.untyped_storage()

    def tolist(self):
        return self.numpy(force=True).tolist()

    def __repr__(self):
        return f"OnStandIn({self.content})"

    def __format__(self, specification):
        return format(self.content, specification)

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        twin = self.detach().clone().requires_grad_(self.requires_grad)
        vars(twin).update(vars(self) | {"content": twin.content})
        return twin


def _is_stand_in(device):
    return device is not None and torch.device(device).type == NAME


def _mapped(change, value):
    """Change each tensor within nested lists and tuples. It is far quicker than a pytree's map."""
    if isinstance(value, list | tuple):
        return type(value)([_mapped(change, item) for item in value])
    return change(value) if isinstance(value, torch.Tensor) else value


def _content(tensor):
    return tensor.content if isinstance(tensor, OnStandIn) else tensor


def _refuse_as_cuda_does(operator, args, kwargs, tensors):
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{operator} was given a generator of the host, for another device.")
    if operator.overloadpacket in COPIES or kwargs.get("device") is not None:
        return
    strays = [x for x in tensors if not isinstance(x, OnStandIn) and x.ndim]
    if operator.overloadpacket in INDEXERS and isinstance(args[0], OnStandIn):
        strays = [x for x in strays if x.is_floating_point()]
    writes_to_host = (
        operator.overloadpacket.__name__.endswith("_") and type(args[0]) is torch.Tensor
    )
    if strays or writes_to_host:
        raise RuntimeError(f"{operator} was given tensors of the host and of another device.")


def _dispatch(operator, /, *args, **kwargs):
    if operator.overloadpacket is aten.to:  # Inference mode hands it over undecided.
        return operator.decompose(*args, **kwargs)
    tensors = []
    _mapped(tensors.append, [args, *kwargs.values()])
    _refuse_as_cuda_does(operator, args, kwargs, tensors)

    wanted = kwargs.get("device")
    own_args = _mapped(_content, args)
    own_kwargs = {name: _mapped(_content, value) for name, value in kwargs.items()}
    if wanted is not None:
        own_kwargs["device"] = HOST
    if torch.Tag.nondeterministic_seeded in operator.tags:
        torch.rand(1)  # A GPU has random numbers of its own, so these must not be the processor's.
    result = operator(*own_args, **own_kwargs)
    if wanted is not None and not _is_stand_in(wanted):
        return result
    if operator._schema.is_mutable:
        return _written(operator, result, tensors)
    # A view of an ordinary tensor is an ordinary tensor, even in inference mode.
    if operator.is_view and torch.is_inference_mode_enabled() != tensors[0].is_inference():
        with torch.inference_mode(tensors[0].is_inference()):
            return _mapped(OnStandIn, result)
    return _mapped(OnStandIn, result)


def _written(operator, result, arguments):
    """Return the very tensors that an operator changed, with the shapes that it left them."""
    owners = {id(_content(tensor)): tensor for tensor in arguments}

    def owner(content):
        tensor = owners[id(content)]
        if torch.Tag.inplace_view in operator.tags or tensor.shape != content.shape:
            _reshape(tensor, content)
        return tensor

    return _mapped(owner, result)


def _reshape(tensor, content):
    storage = torch.Tensor.untyped_storage(OnStandIn(content))
    with no_dispatch(), torch._C._IncludeDispatchKeyGuard(torch.DispatchKey.Meta):
        tensor.set_(storage, content.storage_offset(), content.shape, content.stride())


def _sparse(make, *args, device=None, **kwargs):
    """Make a sparse tensor. Its wrapper claims to be dense, which its products do not mind."""
    placed = [isinstance(x, OnStandIn) for x in args if isinstance(x, torch.Tensor)]
    if not _is_stand_in(device) and not any(placed):
        return make(*args, device=device, **kwargs)
    if device is None and not all(placed):
        raise RuntimeError("A sparse tensor was given parts of the host and of another device.")
    return OnStandIn(make(*_mapped(_content, args), **kwargs))


class _ForLightning(CPUAccelerator):
    def setup_device(self, device):
        pass


@cache
def _register():
    backend_registration._setup_privateuseone_for_python_backend(NAME)
    # The backend stays for the life of the process, and no other test may take it for a GPU.
    backend = torch.get_device_module(NAME)
    backend.is_available = lambda: False
    backend.device_count = lambda: 0
    AcceleratorRegistry.register(NAME, _ForLightning)
    library = torch.library.Library("aten", "IMPL")
    for packet in (getattr(aten, name) for name in FACTORIES):
        for operator in (getattr(packet, overload) for overload in packet.overloads()):
            if any(argument.name == "device" for argument in operator._schema.arguments):
                library.impl(operator, partial(_dispatch, operator), "PrivateUse1")
    return library  # Its kernels last only as long as it does.


@contextmanager
def stand_in():
    """Give the device. Its tensors must not be used outside of such a block."""
    _register()
    # When it is imported, it compiles calls to the functions that are replaced below.
    with suppress(ImportError, OSError):
        import torch_sparse  # noqa: F401
    with ExitStack() as stack:
        # Otherwise `torch.tensor` would copy to the device past its tensors' own dispatch.
        lifting = torch._C._only_lift_cpu_tensors()
        stack.callback(torch._C._set_only_lift_cpu_tensors, lifting)
        torch._C._set_only_lift_cpu_tensors(True)
        for name in SPARSE_MAKERS:
            stack.enter_context(patch.object(torch, name, partial(_sparse, getattr(torch, name))))
        stack.enter_context(torch.autograd.set_multithreading_enabled(False))
        yield torch.device(NAME, 0)
