"""ResNet-18 with timm's weights, in NumPy, which spares the example an install of PyTorch."""

from importlib.metadata import distribution

import numpy as np
from huggingface_hub import hf_hub_download
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from PIL import Image, ImageOps
from safetensors.numpy import load_file

MODEL = "timm/resnet18.a1_in1k"
SIDE, CROP = 224, 0.95
MEAN, DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)

# Channels, rows, columns.
Tensor = NDArray[np.float32]


def class_names() -> list[str]:
    def lines(name: str) -> list[str]:
        return distribution("timm").locate_file(f"timm/data/_info/{name}").read_text().splitlines()

    lemmas = dict(line.split("\t") for line in lines("imagenet_synset_to_lemma.txt"))
    return [lemmas[synset].split(",")[0] for synset in lines("imagenet_synsets.txt")]


def windows(x: Tensor, size: int, stride: int) -> Tensor:
    margin = (size // 2, size // 2)
    padded = np.pad(x, ((0, 0), margin, margin))
    # The stubs take only one axis.
    view: Tensor = sliding_window_view(padded, (size, size), axis=(1, 2))  # type: ignore[call-overload,unused-ignore]
    return view[:, ::stride, ::stride]


class Classifier:
    def __init__(self) -> None:
        self.weights = load_file(hf_hub_download(MODEL, "model.safetensors"))
        self.names = class_names()

    def classify(self, image: Image.Image) -> list[tuple[str, float]]:
        """Every class with its probability, the likeliest first."""
        side = round(SIDE / CROP)
        square = ImageOps.fit(image.convert("RGB"), (side, side), Image.Resampling.BICUBIC)
        edge = (side - SIDE) // 2
        pixels = np.asarray(square)[edge : edge + SIDE, edge : edge + SIDE] / 255
        x = ((pixels - MEAN) / DEVIATION).transpose(2, 0, 1).astype(np.float32)

        x = np.maximum(self.convolve(x, "conv1", "bn1", 2), 0)
        x = windows(x, 3, 2).max(axis=(3, 4))
        for layer in range(1, 5):
            x = self.block(x, f"layer{layer}.0", 1 if layer == 1 else 2)
            x = self.block(x, f"layer{layer}.1", 1)
        scores = self.weights["fc.weight"] @ x.mean(axis=(1, 2)) + self.weights["fc.bias"]
        odds = np.exp(scores - scores.max())
        ranked = zip(self.names, map(float, odds / odds.sum()), strict=True)
        return sorted(ranked, key=lambda pair: -pair[1])

    def block(self, x: Tensor, name: str, stride: int) -> Tensor:
        y = np.maximum(self.convolve(x, f"{name}.conv1", f"{name}.bn1", stride), 0)
        y = self.convolve(y, f"{name}.conv2", f"{name}.bn2", 1)
        if stride > 1:
            x = self.convolve(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
        total: Tensor = np.maximum(x + y, 0)
        return total

    def convolve(self, x: Tensor, name: str, norm: str, stride: int) -> Tensor:
        """With the batch normalisation that follows it."""
        kernel = self.weights[f"{name}.weight"]
        y = np.tensordot(kernel, windows(x, kernel.shape[-1], stride), ([1, 2, 3], [0, 3, 4]))
        scale, shift, mean, variance = (
            self.weights[f"{norm}.{part}"][:, None, None]
            for part in ("weight", "bias", "running_mean", "running_var")
        )
        normalised: Tensor = (y - mean) / np.sqrt(variance + 1e-5) * scale + shift
        return normalised
