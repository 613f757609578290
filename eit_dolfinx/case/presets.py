"""What solver.method and body.kind stand for. No other module compares those keys with a word."""

from dataclasses import dataclass

from eit_dolfinx.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Algorithm:
    """The settings of one solver.method.

    Attributes:
        in_two_stages: Whether it is the line search of the paper's section 5.3, and not one fit
            of everything by Levenberg-Marquardt.
        logarithmic: Whether the field is added to log σ, and not to σ over its level.
        shape_derivative: The form that is used unless the case names one.
        simplifies_mesh: Whether it may halve a body, and iterate on a coarser mesh.
        knows_bodies: Whether the shape's prior knows of belts and of the body's kind.
        field_power: That of the smooth prior, if it does not follow the dimension.
        outline_std, outline_decay: Mode j has the standard deviation std / j^decay, in radii.
        angles_within_spacing: Whether an electrode's angle is known to one spacing.
        noise: The relative level and the floor, if they are not chosen from the data.
    """

    name: str
    in_two_stages: bool = False
    logarithmic: bool = True
    shape_derivative: str = "volume"
    simplifies_mesh: bool = True
    knows_bodies: bool = True
    field_power: float | None = None
    outline_std: float = 0.35  # with the next, about the spectrum of chests in CT slices
    outline_decay: float = 2.0
    angles_within_spacing: bool = False
    noise: tuple[float, float] | None = None

    def check_takes(self, extension: object, refusal: str) -> None:
        """Refuse an `extension` of the paper's method, if one is given, where that is used."""
        if extension and self.in_two_stages:
            raise InputError(f'solver.method = "{self.name}" {refusal}')


@dataclass(frozen=True, kw_only=True)
class Anatomy:
    """The settings of one body.kind.

    Attributes:
        has_front: Whether +y is its front, and it is seen from the feet.
        is_rounded: Whether it is oval, nearly symmetric and without dents.
        is_tall: Whether it goes on above and below its electrodes, and so do its organs.
        has_layers: Whether it is known to have fat and muscle under its skin.
        is_living: Whether it has a heart, and cannot be made homogeneous for a reference frame.
        widest: The width over the depth beyond which its outline is in doubt.
    """

    has_front: bool = False
    is_rounded: bool = False
    is_tall: bool = False
    has_layers: bool = False
    is_living: bool = False
    widest: float | None = None


ALGORITHMS = {
    "levenberg-marquardt": Algorithm(name="levenberg-marquardt"),
    # The figures are from the paper's section 6.
    "paper": Algorithm(
        name="paper",
        in_two_stages=True,
        logarithmic=False,
        shape_derivative="boundary",
        simplifies_mesh=False,
        knows_bodies=False,
        field_power=2.0,
        outline_std=0.05,
        outline_decay=1.0,
        angles_within_spacing=True,
        noise=(0.01, 0.001),
    ),
}
ANATOMIES = {
    "any": Anatomy(),
    # 19 CT slices of adults are 1.35 ± 0.15 times as wide as deep.
    "chest": Anatomy(
        has_front=True, is_rounded=True, is_tall=True, has_layers=True, is_living=True, widest=1.65
    ),
}
