"""Choose channels, compensate them and put them on comparable scales."""

from .._panel import ChannelNote
from ._arcsinh import Arcsinh
from ._logicle import Logicle
from ._preprocessor import Preprocessor

__all__ = ["Arcsinh", "ChannelNote", "Logicle", "Preprocessor"]
