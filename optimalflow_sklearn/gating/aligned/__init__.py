"""Our method: align a sample with the training samples, and classify it there."""

from ._training import TransportTrainer
