"""The package's exceptions."""


class EitError(Exception):
    """A computation could not be completed."""


class OutOfMemoryError(EitError, MemoryError):
    """The message says what ran out of memory, and what needs less."""

    @classmethod
    def during(cls, work: str) -> "OutOfMemoryError":
        return cls(
            f"memory ran out during {work}. Allow the job more (see `ulimit -v`), share it among "
            'more nodes, use a coarser mesh, or set solver.linear = "iterative", which is '
            'PETSC_OPTIONS="-eit_pc_type gamg" for a mesh of your own'
        )


class InputError(EitError, ValueError):
    """A case, file or argument is wrong. The message names the place and the mend."""
