"""A fitted model: predicting, saving and loading."""

from .choices import Choices
from .model import Fitted, decode, unpickle
from .predictor import Chunk, Predictor, Rows, answer
from .writing import write_atomically

__all__ = [
    "Choices",
    "Chunk",
    "Fitted",
    "Predictor",
    "Rows",
    "answer",
    "decode",
    "unpickle",
    "write_atomically",
]
