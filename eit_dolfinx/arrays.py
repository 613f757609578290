"""The array type used in annotations; shapes and units are stated where it is used."""

from typing import Any

from numpy.typing import NDArray

type Array = NDArray[Any]
