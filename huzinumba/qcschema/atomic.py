"""One energy or gradient. The work is done in version 2, and answered in the input's version."""

import contextlib
import io
import json
import os
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from huzinumba.errors import ConvergenceError, InputError
from huzinumba.formats import text
from huzinumba.formats.coordinates import schema
from huzinumba.molecule import molecule_of
from huzinumba.qcschema.model import model_of
from huzinumba.results.result import Result, numbers_of

# The names that QCEngine gives them.
_ERROR_TYPES = {
    InputError: "input_error",
    ConvergenceError: "convergence_error",
    MemoryError: "resource_error",
}


def compute(atomic_input: Any) -> Any:
    """QCElemental's ``AtomicResult`` for an ``AtomicInput`` or its dict, of version 1 or 2.

    Bad input, a failure to converge and too little memory give a ``FailedOperation``.
    """
    from qcelemental.models import v2

    is_dict = isinstance(atomic_input, Mapping)
    is_new = "specification" in atomic_input if is_dict else hasattr(atomic_input, "specification")
    version = 2 if is_new else 1
    try:
        task = _validated(atomic_input, version)
        answer = _answer(task, _run(task))
    except (InputError, ConvergenceError, MemoryError) as error:
        kind = next(name for own, name in _ERROR_TYPES.items() if isinstance(error, own))
        message = str(error) or "Out of memory: set the keyword memory below what is free."
        failure = v2.ComputeError(error_type=kind, error_message=message)
        is_model = hasattr(atomic_input, "serialize")
        given = json.loads(dumps(atomic_input)) if is_model else atomic_input
        answer = v2.FailedOperation(input_data=given, error=failure)
    return answer.convert_v(version)


def load(path: str | os.PathLike[str]) -> Any:
    """What a JSON file holds, for ``compute``."""
    return schema.loads(path, text.read_lines(path))


def dumps(answer: Any) -> str:
    """The JSON of what ``compute`` returned."""
    return answer.serialize("json") + "\n"


def _validated(given: Any, version: int) -> Any:
    from qcelemental import models

    kind = (models.v2 if version == 2 else models.v1).AtomicInput
    if not isinstance(given, Mapping | kind):
        raise InputError(f"The input is a {type(given).__name__}: give a QCSchema AtomicInput.")
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # it prints why it refuses a spin
            return (kind(**given) if isinstance(given, Mapping) else given).convert_v(2)
    except Exception as error:  # its errors have no common base
        raise InputError(f"This is no valid AtomicInput. Correct this: {error}") from None


def _run(task: Any) -> Result:
    asked = task.specification
    if asked.driver not in ("energy", "gradient"):
        raise InputError(f"The driver is {asked.driver.value!r}: use 'energy' or 'gradient'.")
    model = model_of(asked.model.method, asked.model.basis, asked.keywords)
    molecule = molecule_of(schema.frame_of(task.molecule.model_dump(), "The molecule"))
    return model.gradient(molecule) if asked.driver == "gradient" else model.energy(molecule)


def _answer(task: Any, result: Result) -> Any:
    from qcelemental.models import v2

    properties = {
        "calcinfo_natom": len(result.molecule),
        "return_energy": result.energy,
        "return_gradient": result.gradient,
    }
    numbers = json.loads(json.dumps(numbers_of(result), default=lambda array: array.tolist()))
    version = metadata.version("huzinumba")
    return v2.AtomicResult(
        input_data=task,
        molecule=task.molecule,
        properties=properties,
        return_result=result.energy if result.gradient is None else result.gradient,
        success=True,
        provenance={"creator": "huzinumba", "version": version, "routine": "huzinumba.qcschema"},
        extras={"huzinumba": numbers},
    )
