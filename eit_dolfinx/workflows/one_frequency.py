"""The frames of one frequency, from their first look to their result."""

from dataclasses import dataclass

from eit_dolfinx.case import Case
from eit_dolfinx.checks.first_look import first_look
from eit_dolfinx.data.loading import at_frequencies
from eit_dolfinx.data.measurements import Measurements
from eit_dolfinx.estimation.domain import Domain
from eit_dolfinx.estimation.memory import check_memory
from eit_dolfinx.estimation.stages import Frames, Inference
from eit_dolfinx.instrument.calibration import match_channels
from eit_dolfinx.instrument.selection import Selection, select_for
from eit_dolfinx.inverse.journal import Journal
from eit_dolfinx.inverse.restart import Restart
from eit_dolfinx.results.building import build_layer
from eit_dolfinx.results.spectra import Layer
from eit_dolfinx.support.errors import InputError
from eit_dolfinx.support.findings import Finding, messages, of_reference
from eit_dolfinx.support.parallel import agreed, working


def select_frames(
    case: Case, given: list[Measurements], frequency: float | None
) -> list[Selection]:
    """What is used at one frequency of the frame to image, and of the reference if there is one."""
    frames = [select_for(case, at_frequencies(frame, frequency)) for frame in given]
    if len(frames) == 2:
        match_channels(frames[0].channels, frames[1].channels)
        if frames[0].is_complex != frames[1].is_complex:
            lacking = "the reference" if frames[0].is_complex else "the data"
            raise InputError(
                f'data.part = "complex" needs the phases of both frames, but {lacking} has no '
                "imaginary part"
            )
    return frames


@dataclass(frozen=True, eq=False)
class CheckedFrames:
    """The frames of one frequency after their first look. `data` is the target as it was given."""

    domain: Domain
    data: Measurements
    frames: Frames
    findings: list[Finding]

    @classmethod
    def of(
        cls, domain: Domain, selections: list[Selection], start: Restart | None = None
    ) -> "CheckedFrames":
        """Check the target and any reference against a homogeneous body. Collective."""
        check_memory(domain, selections[0].channels)
        looks, findings = [], []
        for is_reference, frame in enumerate(selections):
            look = first_look(domain, frame, None if selections[1:] else start)
            looks.append(look := agreed(domain.model.comm, look))
            findings += of_reference(look.findings) if is_reference else look.findings
            if look.homogeneous.agreement < 0:
                causes = " ".join(messages(look.findings, "warning"))
                raise OpposedSignsError(
                    ("In the reference frame: " if is_reference else "")
                    + (causes or "Most signs are opposite to those of a conducting body.")
                )
        reference = looks[1].frame.channels if looks[1:] else None
        frames = Frames(looks[0].frame.channels, reference, looks[-1].homogeneous)
        return cls(domain, selections[0].data, frames, findings)

    def layer(self, inference: Inference, journal: Journal, earlier: list[Finding]) -> Layer:
        """Sample and check their estimate, after the `earlier` findings. Collective."""
        findings = earlier + self.findings
        with working(self.domain.model.comm, "Sampling the images"):
            return build_layer(self.domain, inference, journal, findings, self.data)


class OpposedSignsError(InputError):
    """No conducting body gives such voltages."""
