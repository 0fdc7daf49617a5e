"""The N-patch flow equations. Hermiticity turns the second vertex so that only leg 4 has to be projected:

    pp(A, B)(1,2,3,4) = Σ_l A(1,2,l,·) L_pp[k1 + k2, l] conj B(3,4,l,·)
    ph(A, B)(1,2,3,4) = Σ_l A(1,l,3,·) L_ph[k1 − k3, l] conj B(4,l,2,·)

With X(1,2,3,4) = V(2,1,3,4), and a tilde for the same exchange of legs 1 and 2:

    SU(2):          P = ½ pp(V,V) + ½ pp(X,X)    C = ph(X,X)~    D = ½ ph(X,X) − ½ ph(2V − X, 2V − X)
    antisymmetric:  P = ½ pp(V,V)                C = ph(V,V)~    D = −ph(V,V)
"""

import numpy as np
from numpy.typing import NDArray

from frgcore.config.flow import Flow
from frgcore.config.method import NPatch
from frgcore.jit import kernel, uint
from frgcore.model.model import Model
from frgcore.parallel import Rows, world
from frgcore.solvers.arrays import largest
from frgcore.solvers.channels import CHANNELS
from frgcore.solvers.interaction import truncations
from frgcore.solvers.npatch.loops import PatchLoops
from frgcore.solvers.npatch.patches import Patching
from frgcore.solvers.npatch.reading import CROSSED, DIRECT, PAIRING, read
from frgcore.solvers.npatch.vertex import PatchVertex
from frgcore.solvers.propagators.bare import BarePropagator
from frgcore.solvers.propagators.resolution import Resolution
from frgcore.solvers.tufrg.vertex import bare_vertex


class PatchSolver:
    """The state is V[p1, p2, p3, a1, a2, a3, a4] at this rank's irreducible p1."""

    def __init__(self, model: Model, propagator: BarePropagator, method: NPatch, flow: Flow) -> None:
        self._model, self._channels = model, method.channels
        patching = Patching.of(model, propagator, method)
        self._patches = patches = patching.patches
        self._real, self._total = patching.real, len(patches.irreducible)
        self._first = patches.irreducible[world().share(self._total)]
        self.warnings = truncations(model, patches.mesh, None)
        self.resolution = Resolution(
            propagator, patches.mesh, method, patching.lattice if method.symmetry else None
        )
        sharp = PatchLoops(propagator, patching, self._first).sharp
        self._loops = propagator.loops(sharp, self.resolution.refine_at, flow)

    def initial(self) -> Rows:
        bare, k = bare_vertex(self._model, self._patches.mesh), self._patches.centres
        shape = (len(self._first), len(k), len(k), *(self._model.orbitals,) * 4)
        state = np.empty(shape, float if self._real else complex)
        for row, patch in zip(state, self._first):
            row[:] = self._cast(bare(k[patch], k[:, None], k))
        return Rows(state, self._total)

    def derivative(
        self, scale: float, state: NDArray, out: NDArray, record: bool = False
    ) -> dict[str, float]:
        pp_loops, ph_loops = self._loops(scale)
        stored, terms = Rows(state, self._total).whole(), {}
        if "P" in self._channels:
            terms["P"] = self._particle_particle(stored, pp_loops)
        if self._channels != "P":
            terms |= self._particle_hole(stored, ph_loops)
        out[:] = sum(terms[name] for name in self._channels)
        if not record:
            return {}
        return {name: self.largest(terms[name]) if name in self._channels else 0.0 for name in CHANNELS}

    def largest(self, state: NDArray) -> float:
        return world().max(largest(state))

    def parts(self, state: NDArray) -> dict[str, NDArray]:
        return {"V": state}

    def vertex(self, state: Rows) -> PatchVertex:
        return PatchVertex(self._model, self._patches, state)

    def _particle_particle(self, stored: NDArray, loops: NDArray) -> NDArray:
        """The term P, shaped like the state, from the vertex at all ranks' irreducible patches."""
        pairs, fourth = read(self._patches, stored, PAIRING), self._patches.fourth[self._first]
        term = self._join(pairs[self._first], loops, pairs, fourth, flipped=False)
        if not self._model.spin.antisymmetric:
            exchanged = pairs[:, self._first].transpose(1, 0, 3, 2, 4, 5, 6)
            term += self._join(exchanged, loops, pairs, fourth, flipped=True)
        return term / 2

    def _particle_hole(self, stored: NDArray, loops: NDArray) -> dict[str, NDArray]:
        """The terms C and D, shaped like the state."""
        patches, first = self._patches, self._first
        fourth = patches.fourth[first].swapaxes(1, 2)

        def ph(vertex: NDArray) -> NDArray:
            """ph(A, A), for an A as `read` gives it."""
            term = self._join(vertex[first], loops, vertex, fourth, flipped=True)  # legs 1, 3, 2, 4
            return np.ascontiguousarray(term.transpose(0, 2, 1, 3, 5, 4, 6))

        direct = read(patches, stored, DIRECT)
        if self._model.spin.antisymmetric:
            spin = ph(direct)
            direct_term = -spin
        else:
            crossed = read(patches, stored, CROSSED)
            direct *= 2  # 2V − X, in place because these arrays are the largest
            direct -= crossed
            spin = ph(crossed)
            direct_term = (spin - ph(direct)) / 2
        exchanged = read(patches, Rows(spin, self._total).whole(), CROSSED, first)  # the tilde
        return {"C": exchanged.transpose(0, 5, 1, 2, 6, 3, 4), "D": direct_term}

    def _join(self, left: NDArray, loops: NDArray, right: NDArray, fourth: NDArray, flipped: bool) -> NDArray:
        """left[x, y] · L[x, y] · conj right[z, 4], or [4, z] if flipped: [x, y, z, a_x, a_y, a_z, a_4].

        `left` and `right` are as `read` gives them, and `fourth[x, y, z]` is the mesh point of leg 4.
        """
        patches, size, n = self._patches, len(self._patches), self._model.orbitals
        out = np.zeros((len(left), size, size, n * n, n, n), complex)
        lines = right.reshape(size, size, n, n, n, -1).view(float)
        parts = patches.part_bounds, patches.part_patch, patches.part_weights, patches.part_phases

        def contract(part: slice) -> None:
            for x in range(part.start, part.stop):
                half = self._times_loop(left[x], loops[x])
                _dot(half, lines, np.ascontiguousarray(fourth[x]), *parts, flipped, out[x])

        world().each(contract, world().split(len(left), 8.0 * out.size * size * n * n))
        return self._cast(out).reshape(len(left), size, size, n, n, n, n)

    def _times_loop(self, left: NDArray, loops: NDArray) -> NDArray:
        """A · L for one patch x, as `_dot` takes it: [part, y, a_x a_y, b, l a], in real numbers."""
        size, n = len(self._patches), self._model.orbitals
        rows = left.transpose(0, 4, 1, 2, 5, 3).reshape(size, size, n * n, n * n)  # [y, l, a_x a_y, ab]
        half = rows * loops if n == 1 else rows @ loops
        half = half.reshape(size, size, n * n, n, n).transpose(0, 2, 4, 1, 3).reshape(size, n * n, n, -1)
        return np.stack([half] if self._real else [half, -1j * half]).view(float)

    def _cast(self, values: NDArray) -> NDArray:
        return values.real if self._real else values


# out[y, z, row, c, d] = Σ_parts weight Σ_b ū_d u_b Σ_la half[y, row, b, la] conj right[z, 4, c, d, b, la]
# Complex numbers are pairs of reals: half[0] gives the real part, and half[1] = −i half[0] the imaginary one.
@kernel
def _dot(
    half: NDArray,
    right: NDArray,
    fourth: NDArray,
    bounds: NDArray,
    patch: NDArray,
    weights: NDArray,
    phases: NDArray,
    flipped: bool,
    out: NDArray,
) -> None:
    n, last = right.shape[2], uint(len(half) - 1)
    for y, z in np.ndindex(fourth.shape):
        for e in range(bounds[fourth[y, z]], bounds[fourth[y, z] + 1]):
            for c, d, b in np.ndindex(n, n, n):
                i, j, r, s = (patch[e], z, d, c) if flipped else (z, patch[e], c, d)
                factor = weights[e] * np.conj(phases[e, d]) * phases[e, b]
                for row in range(n * n):
                    re = im = 0.0
                    for t in range(uint(right.shape[5])):
                        re += half[0, y, row, b, t] * right[i, j, r, s, b, t]
                        im += half[last, y, row, b, t] * right[i, j, r, s, b, t]
                    out[y, z, row, c, d] += factor * complex(re, im if last else 0.0)
