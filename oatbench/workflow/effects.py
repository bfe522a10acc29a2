"""An option that would have no effect is named, and never ignored. The table says what each one needs."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from oatbench.errors import InputError
from oatbench.geometry import EIR, Detectors
from oatbench.options.row import Need, flag_of
from oatbench.options.table import LEAST_SQUARES, Options
from oatbench.options.values import changed
from oatbench.workflow.choices import adds_up
from oatbench.workflow.preparation import Prepared

log = logging.getLogger("oatbench")


def without_idle_options(options: Options, method: str, prepared: Prepared, has_output: bool) -> Options:
    """Names or refuses each option that does nothing for this method. Those that it could not take are reset."""
    met = _needs_met(options, method, prepared, has_output)
    reset = {}
    for name, row, _ in changed(options):
        if row.methods is not None and method not in row.methods:
            lacking = f"--method {_either(row.methods)}, and the method is {method}"
            is_refused = row.strict
        elif row.needs is not None and not met[row.needs]:
            lacking = row.needs.value
            is_refused = row.needs.is_strict
        else:
            continue
        if name in options.from_scanner:
            log.warning("%s in %s has no effect: it needs %s", name.replace("_", "-"), options.scanner, lacking)
        elif is_refused:
            raise InputError(f"{flag_of(name)} needs {lacking}")
        else:
            log.warning("%s has no effect: it needs %s", flag_of(name), lacking)
        if is_refused:
            reset[name] = row.default
    return replace(options, **reset)


def _either(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"


def _needs_met(options: Options, method: str, prepared: Prepared, has_output: bool) -> dict[Need, bool]:
    acquisition = prepared.acquisition
    is_lossy = bool(acquisition.medium and acquisition.medium.attenuation)
    is_resumable = method in LEAST_SQUARES or adds_up(options, method)
    return {
        Need.EIR: acquisition.eir is not None,
        Need.EIR_FILE: not isinstance(options.eir, EIR),
        Need.POSITIONS_FILE: not isinstance(options.positions, Detectors),
        Need.ANGLE: options.acceptance_angle is not None or acquisition.detectors.spherical,
        Need.ELEMENT_SIZE: acquisition.detectors.size is not None,
        Need.MODELLED_SIZE: method in LEAST_SQUARES or bool(acquisition.detectors.focus),
        Need.PENALTY: bool(options.mu or options.tv),
        Need.CHECKPOINT: is_resumable and (has_output or options.checkpoint is not None),
        Need.RESUMABLE: is_resumable,
        Need.HALF_TIME: options.half_time,
        Need.TRAVEL: prepared.scan.array.per_frame > 1 and adds_up(options, method) and not options.half_time,
        # UBP's solid angle and the filter for attenuation are approximations, whichever kernel sums the signals.
        Need.APPROXIMATION: options.kernel == "fast" or method in ("ubp", "fourier") or is_lossy,
        Need.DERIVED_FIELD: prepared.derived.has_derived_field,
        Need.POSES: prepared.scan.array.moves,
        Need.ENERGIES: prepared.scan.has_energies,
    }
