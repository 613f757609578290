"""A user's Gaussian prior, and the checks of a covariance matrix."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.support.arrays import Array
from eit_dolfinx.support.errors import InputError

_ROUNDING = 1e-5  # of a correlation; single precision has about this much
_NO_VARIANCE = 1e-10  # of a direction, in units of its entries' own
_REMEMBERED_POINTS = 1000  # samples are evaluated only once on a set of more


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A prior for the `field`, the `contacts` or the `shape` of an `InverseProblem`.

    Attributes:
        mean: For the field, σ in S/m: a number or a function of x, (3, n). For the contacts, M
            impedances in Ω·m². For the shape, parameters like `Model.shape`.
        covariance: For the field, that of log σ: a function of points (3, n) and (3, m) that gives
            (n, m). For the contacts, the matrix of their logarithms; for the shape, that of its
            parameters. It may be singular, and zero holds the mean.
        samples: The rows that it was learnt from, if any.
    """

    mean: Any
    covariance: Any
    samples: Array | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def from_samples(
        cls, samples: Iterable[Callable[[Array], ArrayLike]] | ArrayLike
    ) -> "Gaussian":
        """With the mean and the covariance of two or more samples, and nothing added.

        N samples span only N - 1 directions. For a field, add a kernel to `covariance`.

        Args:
            samples: Rows of shapes or of contact impedances; or conductivities, as functions of x
                in S/m that may be NaN outside their bodies. Contacts and conductivities count by
                their logarithms.
        """
        each = list(samples) if isinstance(samples, Iterable) else []
        if len(each) < 2:
            raise InputError("from_samples needs a list of at least two samples")
        if all(map(callable, each)):
            fields = _SampledFields(each)
            return cls(fields.mean, fields.covariance)
        rows = real_array("samples", each)
        if rows.ndim != 2 or not np.isfinite(rows).all():
            raise InputError("samples must be functions of x, or rows of finite numbers")
        return cls(*_moments(rows), samples=rows)


def _moments(rows: Array) -> tuple[Array, Array]:
    departures = rows - rows[0]  # so that an entry that all share has no variance, even by rounding
    return rows[0] + departures.mean(0), np.atleast_2d(np.cov(departures.T))


class _SampledFields:
    def __init__(self, functions: list[Any]) -> None:
        self._functions, self._known = functions, dict[bytes, tuple[Array, Array]]()

    def _at(self, x: Array) -> tuple[Array, Array]:
        """The mean of log σ, (n,), and a root of its covariance, (n, samples)."""
        x = np.asarray(x, dtype=float)
        if (key := x.tobytes()) in self._known:
            return self._known[key]
        logs = np.empty((x.shape[1], len(self._functions)))
        for number, function in enumerate(self._functions):
            values = real_array(f"sample {number + 1}", function(x.copy()))
            if values.shape not in ((), x.shape[1:]) or np.any((values <= 0) | np.isinf(values)):
                raise InputError(
                    f"sample {number + 1} must take x, (3, n), to n positive conductivities, or to "
                    "NaN where it has none"
                )
            logs[:, number] = np.log(values)
        counts = np.isfinite(logs).sum(1, keepdims=True)
        means = np.nansum(logs, axis=1, keepdims=True) / np.where(counts, counts, np.nan)
        found = means[:, 0], np.nan_to_num(logs - means) / np.sqrt(np.maximum(counts - 1, 1))
        if x.shape[1] > _REMEMBERED_POINTS:
            self._known = {key: found}
        return found

    def mean(self, x: Array) -> Array:
        return np.exp(self._at(x)[0])

    def covariance(self, first: Array, second: Array) -> Array:
        root = self._at(first)[1]
        return root @ (root if np.array_equal(first, second) else self._at(second)[1]).T


@dataclass(frozen=True, eq=False)
class Normal:
    """The vector `mean` + `root` @ N(0, I). `whitening` is a left inverse of `root`."""

    mean: Array
    root: Array
    whitening: Array

    @classmethod
    def of(cls, given: object, name: str, count: int, *, of_logarithms: bool = False) -> "Normal":
        """From a user's `Gaussian` of `count` entries, which messages call by this `name`."""
        if not isinstance(given, Gaussian):
            raise InputError(f"{name} must be a Gaussian, not {type(given).__name__}")
        mean, covariance = real_array(f"the mean of {name}", given.mean), given.covariance
        if mean.shape != (count,) and (mean.shape or not of_logarithms):
            raise InputError(f"the mean of {name} has the shape {mean.shape}, not ({count},)")
        values = mean if given.samples is None else given.samples
        if not np.isfinite(values).all() or (of_logarithms and values.min() <= 0):
            raise InputError(f"{name} must have {'positive' if of_logarithms else 'finite'} values")
        if of_logarithms:
            mean = np.log(np.broadcast_to(mean, count))
        if of_logarithms and given.samples is not None:
            mean, covariance = _moments(np.log(given.samples))
        if np.isscalar(covariance) and covariance == 0:
            covariance = np.zeros((count, count))
        stds, correlations = split_covariance(covariance, f"the covariance of {name}", count)
        varies = stds > 0
        variances, axes = np.linalg.eigh(correlations[np.ix_(varies, varies)])
        if variances.min(initial=0) < -_ROUNDING:
            raise InputError(f"the covariance of {name} is not positive semi-definite")
        kept = variances > max(_NO_VARIANCE, -2 * variances.min(initial=0))
        root, whitening = np.zeros((2, count, kept.sum()))
        root[varies] = stds[varies, None] * axes[:, kept] * np.sqrt(variances[kept])
        whitening[varies] = axes[:, kept] / np.sqrt(variances[kept]) / stds[varies, None]
        return cls(mean, root, whitening.T)

    @property
    def std(self) -> Array:
        return np.linalg.norm(self.root, axis=1)


def real_array(name: str, values: object) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have rows of one length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be real numbers, not {type(values).__name__} of {array.dtype}"
        )
    return array.astype(float)


def split_covariance(given: object, name: str, count: int) -> tuple[Array, Array]:
    """The standard deviations and the correlations of a finite, symmetric matrix of this size."""
    matrix = real_array(name, given)
    if matrix.shape != (count, count):
        raise InputError(f"{name} has the shape {matrix.shape}, not {(count, count)}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} has values that are not finite")
    if matrix.diagonal().min(initial=0) < 0 or matrix[matrix.diagonal() == 0].any():
        raise InputError(f"{name} is not positive semi-definite")
    stds = np.sqrt(matrix.diagonal())
    matrix /= np.outer(*[np.where(stds > 0, stds, 1)] * 2)
    if np.abs(matrix - matrix.T).max(initial=0) > _ROUNDING:
        raise InputError(f"{name} is not symmetric")
    return stds, (matrix + matrix.T) / 2
