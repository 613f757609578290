"""What there is to say of several frequencies together."""

from dataclasses import replace

from eit_dolfinx.checks.verdict import reasons
from eit_dolfinx.support.codes import MISREADINGS
from eit_dolfinx.support.findings import Finding, hertz, warning

_NO_FIT = "poor-fit", "impossible-phase", *MISREADINGS


def fits_no_body(findings: list[Finding]) -> bool:
    return any(finding.code in _NO_FIT for finding in reasons(findings))


def sweep_findings(found: dict[float, list[Finding]], faults: dict[float, str]) -> list[Finding]:
    """Each warning once, each frequency at fault, and then the lowest frequency's notes.

    A frequency at fault adds no warnings of its own unless it is the lowest, which is the picture.
    """
    lowest = min(found)
    heard = {each: own for each, own in found.items() if each == lowest or each not in faults}
    by_code: dict[str, dict[float, list[Finding]]] = {}
    for frequency, own in heard.items():
        for finding in own:
            if finding.level == "warning":
                by_code.setdefault(finding.code, {}).setdefault(frequency, []).append(finding)
    findings = [
        _placed(finding, list(where), heard)
        for where in by_code.values()
        for finding in where[min(where)]
    ]
    if faults:
        listed = "; ".join(f"{hertz(each)}: {faults[each]}" for each in sorted(faults))
        message = (
            "The frequencies named here had no say in the geometry, and their images are not to "
            f"be used. {listed}. Leave them out of data.frequency."
        )
        findings.append(warning("unfit-frequency", message))
    notes = [finding for finding in found[lowest] if finding.level == "note"]
    return findings + [_placed(finding, [lowest], heard) for finding in notes]


def _placed(finding: Finding, where: list[float], found: dict[float, list[Finding]]) -> Finding:
    if all(finding in own for own in found.values()):
        return finding
    others = f" (and likewise at {', '.join(map(hertz, where[1:]))})" if where[1:] else ""
    return replace(finding, message=f"At {hertz(where[0])}{others}: {finding.message}")
