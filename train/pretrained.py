"""Initialize a `ResNetEncoder` from ResNet-18 as trained on ImageNet. Needs the `recipe` extra.

The weights are by Wightman et al. (2021, arXiv:2110.00476), under Apache 2.0.
"""

from contextlib import contextmanager

import torch
from safetensors.torch import load_file
from torch import nn
from torch.nn.utils import parametrize

SOURCE = "timm/resnet18.a1_in1k"
# The published weights are about five times as large as our trained ones, so steps are doubled.
STEP_FACTOR = 2.0
_BATCH_NORM_EPSILON = 1e-5


class AnchoredWeight(nn.Module):
    """A weight that is trained as a change from its published value, to which decay returns it."""

    def __init__(self, published, gain):
        super().__init__()
        self.register_buffer("published", published.contiguous(memory_format=torch.channels_last))
        self.register_buffer("gain", gain[:, None, None, None])

    def forward(self, change):
        return self.gain * (self.published + STEP_FACTOR * change)


@contextmanager
def from_imagenet(encoder):
    """Give the encoder ImageNet's weights, to be trained inside this context.

    Batch normalization is folded into the convolutions, which become plain ones again on exit.
    """
    from huggingface_hub import hf_hub_download

    stored, anchored = load_file(hf_hub_download(SOURCE, "model.safetensors")), []
    # The filters of each colour are used for two of the image's six channels.
    stored["conv1.weight"] = stored["conv1.weight"].repeat(1, 2, 1, 1) / 2
    for name, layer in list(encoder.named_modules()):
        if isinstance(layer, nn.Conv2d) and name.startswith(("conv1", "layer")):
            shortcut = name.endswith("downsample")
            conv, norm = (
                (f"{name}.0", f"{name}.1") if shortcut else (name, name.replace("conv", "bn"))
            )
            spread = (stored[f"{norm}.running_var"] + _BATCH_NORM_EPSILON).sqrt()
            gain = stored[f"{norm}.weight"] / spread
            layer.bias.data = stored[f"{norm}.bias"] - gain * stored[f"{norm}.running_mean"]
            layer.weight.data.zero_()
            anchor = AnchoredWeight(stored[f"{conv}.weight"], gain)
            anchored.append(parametrize.register_parametrization(layer, "weight", anchor))
    yield
    for layer in anchored:
        parametrize.remove_parametrizations(layer, "weight")
