"""The network that proposes lesions, against a plain dilated convolution and against the reference weights."""

import numpy as np
from scipy import ndimage

from app.scans.finding.network import CHANNELS, Network


def test_computing_every_second_voxel_gives_what_the_whole_network_gives_there():
    rng = np.random.default_rng(0)
    kernels = [rng.normal(0, 0.1, (CHANNELS, count, 3, 3, 3)).astype(np.float32) for count in (1, *[CHANNELS] * 8)]
    biases = list(rng.normal(0, 0.1, (9, CHANNELS)).astype(np.float32))
    network = Network(kernels, biases, rng.normal(size=CHANNELS).astype(np.float32), 0.5)
    image = rng.random((36, 34, 6), np.float32)
    values = image[None]
    for kernel, bias, dilation in zip(kernels, biases, (1, 2, 4, 8, 16, 16, 8, 4, 2), strict=True):
        total = bias[:, None, None, None]
        for tap in np.ndindex(3, 3, 3):
            moved = ndimage.shift(values, [0, *(dilation * (1 - np.array(tap)))], order=0)
            total = total + np.tensordot(kernel[:, :, *tap], moved, 1)
        values = np.maximum(total, 0)
    whole = np.tensordot(network.readout, values, 1) + network.offset
    assert np.allclose(network.logits(image, 5), whole[:10:2, ::2, ::2], atol=1e-3)


def test_the_checkpoint_is_read_as_the_reference_has_it(shared):
    network = Network.from_checkpoint((shared / "network/final.pt").read_bytes())
    reference = np.load(shared / "network/folded.npz")
    for layer, (kernel, bias) in enumerate(zip(network.kernels, network.biases, strict=True)):
        assert np.allclose(kernel.transpose(2, 3, 4, 1, 0), reference[f"w{layer}"], atol=1e-5)
        assert np.allclose(bias, reference[f"b{layer}"], atol=1e-5)
    assert np.allclose(network.readout, reference["w9"][0, 0, 0] @ [-1, 1], atol=1e-5)
