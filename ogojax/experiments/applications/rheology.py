"""A tube model of the linear rheology of a melt of linear chains and stars. It stands in for bob-rheology.

Lengths Z count entanglements, and times t count entanglement times τe. A linear chain is a star of two arms that can
also reptate. Each polymer's log-normal spread of lengths is cut into a few species, which march through time together:

- Retraction. An arm has left the share s of its tube at t = exp(U) / (1 / τ_early + 1 / τ_late), where
  τ_early = (9π³/16) (Z s)⁴ is the free end's wandering and τ_late = √(π⁵/6) Z^1.5 is a deep retraction's attempt time.
- Dynamic dilution. Relaxed material acts as solvent, so the barrier grows as dU = 3 Z s Φ ds. Φ follows the share φ of
  all tube that survives, but no faster than t^(-1/2), the pace at which a chain can explore a wider tube.
- Reptation. What is left of a linear chain's tube decays at the rate 1 / (3 Z³ (1 - s)²).
- Double reptation. An entanglement holds while both of its chains stay, so the tube carries the stress (4/5) Ge φ².

Rouse modes add the stress of short times. What relaxes in each step of time becomes one Maxwell mode. The ideas are
those of Doi and Edwards, des Cloizeaux, Ball, Milner and McLeish; the constants are roughly polyisoprene's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.problem.polytope import Polytope

ENTANGLEMENT_MASS = 5.0  # kg/mol
ENTANGLEMENT_MODULUS = 5e5  # Ge, Pa
PLATEAU_MODULUS = 0.8 * ENTANGLEMENT_MODULUS
ENTANGLEMENT_TIME = 1e-5  # τe at 25 °C, s

FREQUENCIES = np.logspace(-2, 6, 267)  # rad/s
TIMES = np.logspace(-10, 8, 18 * 12 + 1)  # s
MODE_TIMES = np.sqrt(TIMES[1:] * TIMES[:-1])

# Where each polymer's species lie in its distribution, in standard deviations, and their shares of its mass.
_DEVIATIONS = np.linspace(-2.5, 2.5, 11)
_SHARES = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()
_IS_LINEAR = np.repeat([True, False], len(_DEVIATIONS))


class Blend(NamedTuple):
    """The seven design inputs, in the network's order. Masses are weight averages in kg/mol; dispersity is Mw / Mn."""

    linear_fraction: Any
    star_fraction: Any
    log_linear_mass: Any  # base 10
    linear_dispersity: Any
    arm_mass: Any
    arm_dispersity: Any
    temperature: Any  # °C


def design_space() -> Polytope:
    """Bounds on every input, and fractions that sum to 1."""
    lower = Blend(0.05, 0.05, 1.6, 1.05, 15.0, 1.01, 0.0)
    upper = Blend(0.95, 0.95, 2.7, 2.5, 80.0, 1.2, 80.0)
    return Polytope(lower, upper, A_eq=[Blend(1, 1, 0, 0, 0, 0, 0)], b_eq=[1])


# A `Blend`, or anything that NumPy reads as rows of its seven numbers.
Designs: TypeAlias = Float[np.ndarray, "*designs 7"] | Sequence[Any]


def simulate(designs: Designs) -> Float[np.ndarray, "*designs 534"]:
    """log10 G′ at each of `FREQUENCIES`, then log10 G″, with the moduli in Pa.

    >>> simulate(Blend(0.5, 0.5, 2.0, 1.2, 40.0, 1.05, 25.0)).shape
    (534,)
    """
    return np.log10(np.concatenate(moduli(designs, FREQUENCIES), axis=-1))


def moduli(designs: Designs, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The storage modulus G′ and the loss modulus G″, in Pa."""
    modes, phase = spectrum(designs), np.outer(MODE_TIMES, frequencies)
    return modes @ (phase**2 / (1 + phase**2)), modes @ (phase / (1 + phase**2))


def viscosity(designs: Designs) -> Float[np.ndarray, "*designs"]:
    """The zero-shear viscosity, in Pa s."""
    return spectrum(designs) @ MODE_TIMES


def spectrum(designs: Designs) -> Float[np.ndarray, "*designs modes"]:
    """The modulus, in Pa, of the Maxwell mode at each of `MODE_TIMES`."""
    designs = np.asarray(designs, np.float64)
    if designs.shape[-1:] != (len(Blend._fields),):
        raise ValueError(f"designs has shape {designs.shape}. Give rows of: {', '.join(Blend._fields)}.")
    rows = designs.reshape(-1, len(Blend._fields))
    blocks = np.array_split(rows, len(rows) // 512 + 1)  # small enough to stay in the processor's cache
    stress = np.concatenate([_stress(Blend(*block.T[..., None])) for block in blocks])
    modes = stress[:, :-1] - stress[:, 1:]
    return ENTANGLEMENT_MODULUS * modes.reshape(*designs.shape[:-1], -1)


def _stress(blend: Blend) -> Float[np.ndarray, "designs times"]:
    """The modulus of all modes that outlive each of `TIMES`, in units of Ge."""
    linear_arms = _lengths(10**blend.log_linear_mass / 2, blend.linear_dispersity)
    arms = np.hstack([linear_arms, _lengths(blend.arm_mass, blend.arm_dispersity)])
    shares = np.hstack([blend.linear_fraction * _SHARES, blend.star_fraction * _SHARES])
    times = TIMES / _entanglement_time(blend.temperature)
    within_strands = np.maximum((2 * times) ** -0.5 - 1, 0)
    slower_than = np.minimum(times**-0.5, 1)
    along_tube = sum(
        share[:, None] * np.maximum(slower_than - 1 / (2 * arm[:, None]), 0)
        for share, arm in zip(shares.T, arms.T, strict=True)
    )
    return within_strands + along_tube / 5 + 4 / 5 * _surviving_tube(arms, shares, times) ** 2


def _lengths(mass: np.ndarray, dispersity: np.ndarray) -> Float[np.ndarray, "designs species"]:
    spread = np.exp(np.sqrt(np.log(dispersity)) * _DEVIATIONS)
    return mass / ENTANGLEMENT_MASS * spread / (spread @ _SHARES)[:, None]


def _entanglement_time(celsius: np.ndarray) -> np.ndarray:
    """Time-temperature superposition, in the form of Williams, Landel and Ferry."""
    return ENTANGLEMENT_TIME * 10 ** (-4.5 * (celsius - 25) / (140 + celsius - 25))


def _surviving_tube(arms: np.ndarray, shares: np.ndarray, times: np.ndarray) -> Float[np.ndarray, "designs times"]:
    """φ(t), by the midpoint rule in log t."""
    step = np.log(TIMES[1] / TIMES[0])
    early, late = 9 * np.pi**3 / 16 * arms**4, np.sqrt(np.pi**5 / 6) * arms**1.5
    reptation_rate = _IS_LINEAR / (3 * (2 * arms) ** 3)

    def deeper(depth: np.ndarray, at: np.ndarray, dilution: np.ndarray, by: float) -> np.ndarray:
        squared = at * at
        resistance = 4 / (1 + early / late * squared * squared) + 3 * arms * squared * dilution  # d log t / d log s
        return np.minimum(depth * (1 + by / resistance + (by / resistance) ** 2 / 2), 1)

    depth, escapes = (times[:, :1] / early) ** 0.25, np.zeros_like(arms)
    dilution, surviving = np.ones((len(arms), 1)), np.empty_like(times)
    for index, time in enumerate(times.T):
        surviving[:, index] = (shares * (1 - depth) * np.exp(-escapes)).sum(axis=1)
        dilution = np.maximum(surviving[:, index, None], dilution * np.exp(-step / 2))
        midway = deeper(depth, depth, dilution, step / 2)
        depth = deeper(depth, midway, dilution, step)
        escapes += time[:, None] * np.expm1(step) * reptation_rate / np.maximum(1 - midway, 1e-3) ** 2
    return surviving
