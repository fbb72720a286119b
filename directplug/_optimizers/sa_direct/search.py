"""The default preset: which kind of step comes next."""
from __future__ import annotations
import numpy as np
from scipy.spatial.distance import cdist
from directplug._optimizers.base import Search
from directplug._optimizers.sa_direct._lab import P
from directplug._optimizers.sa_direct.global_step import GlobalStep
from directplug._optimizers.sa_direct.local import Local
from directplug._optimizers.sa_direct.partition import Partition


class DefaultSearch(Search):
    def __init__(self, state, restart_every, surrogate, xtol):
        super().__init__(state)
        self.xtol = xtol
        n = state.space.dim
        self.partition = Partition(state.samples)
        self.globe = GlobalStep(state, surrogate)
        self.n_design = min(int(P("df", 2) * n) + 1, n + P("dmax", 4)) + 1
        k = self.n_design - 1
        lhs = (state.rng.permuted(np.tile(np.arange(k), (n, 1)), axis=1).T + state.rng.random((k, n))) / k
        lhs = 0.5 + (lhs - 0.5) * (P("dw", 0.9) if n <= 8 else P("dww", 0.5))
        self.design = [np.full(n, 0.5), *lhs]
        self.n_first = self.n_design + min(int(P("gf", 1) * n), P("gmax", 4))
        self.main = None
        self.side = None
        self.best = None
        self.finished = []
        self.started = []
        self.owed = 0
        self.turn = 0
        self.noise = 0.0
        self.probe = None
        self.probed = False
        self.tag = ""

    def report(self):
        return {"boxes": self.partition.boxes()}

    def propose(self, k):
        u = self._next()
        return np.empty((0, self.state.space.dim)) if u is None else u[None]

    def glob(self, cycle):
        self.turn += 1
        if cycle == "mix":
            w = np.array([P("m_" + m, 1 if m in "gz" else 0) + 1e-9 for m in "gzbomcx"])
            cycle = str(self.state.rng.choice(list("gzbomcx"), p=w / w.sum()))
        self.globe.basins = [self.state.samples.best, *self.finished]
        u = self.globe.propose(self.partition, cycle[self.turn % len(cycle)], self.noise)
        self.tag = "G " + self.globe.tag
        return u

    def _next(self):
        st, s = self.state, self.state.samples
        n = st.space.dim
        taken = len(s) + st.n_pending
        self.tag = "design"
        if self.design and taken < self.n_design:
            return self.design.pop(0)
        ok = s.ok
        if ok.sum() < 3 or (np.ptp(s.f[ok]) == 0 and np.ptp(s.violation[ok]) == 0):
            return None
        if taken < self.n_first or ok.sum() < n + 2:
            return self.glob(P("first", "g"))
        for L in (self.main, self.side):
            if L: L.absorb()
        if self.probe is not None:
            row = st.rows(self.probe[0][None])[0]
            if row >= 0:
                jump = abs(s.f[row] - s.f[self.probe[1]])
                if jump > 0.02 * self.probe[2]:
                    self.noise = max(jump / 1.4, self.probe[2] * 0.5)
                    self.side = None
                    self.main = Local(st, s.best, self.xtol, self.main.A, max(self.main.radius, 0.05))
                    self.main.noise = self.noise
                    self.best = s.best
                self.probed = bool(s.ok[row])
                self.probe = None
        if s.best != self.best:
            self.best = s.best
            if self.side and self.side.row == s.best:
                if self.main.done: self.finished.append(self.main.row)
                self.main, self.side = self.side, None
            elif self.main is None:
                self.main = Local(st, s.best, self.xtol)
            elif self.noise:
                if s.f[s.best] < getattr(self.main, "estimate", (0, s.f[self.main.row]))[1] - 3 * self.noise:
                    self.main.move(s.best)
            elif self.main.row != s.best and (self.main.done or self.main.row_merit(s.best) < self.main.row_merit(self.main.row) or np.linalg.norm(self.main.A @ (s.u[s.best] - s.u[self.main.row])) > 4 * self.main.radius):
                if self.main.done: self.finished.append(self.main.row)
                self.main.move(s.best)
        main = self.main
        if self.noise: self.noise = main.noise
        good = s.f[ok]
        scale = np.quantile(good[: max(self.n_first, 8)], 0.5) - good.min()
        floor = max(P("floor", 1e-10) * min(scale, max(abs(s.f[s.best]), 1e-8 * scale)), 4e-16 * abs(s.f[s.best]))
        if not self.probed and self.probe is None and not st.space.integer.all() and len(main.errors) >= 4 and main.fails >= 2:
            E = np.array(main.errors[-6:])
            h = len(E) // 2
            shrunk = np.exp(np.log(E[-h:, 0]).mean() - np.log(E[:h, 0]).mean())
            err = np.sqrt((E[-h:, 1] ** 2).mean())
            if shrunk < 0.6 and err > np.sqrt((E[:h, 1] ** 2).mean()) * shrunk ** P("probep", 0.7) and err > 1e-3 * np.abs(s.f[main.rows[:n + 2]] - s.f[main.row]).mean():
                c = s.u[main.row]
                u = c + (0.5 - c + 0.01) * ~st.space.integer * max(1e-12, 1e-6 * main.radius / np.linalg.norm(main.A, 2))
                self.probe = st.space.snap(u), main.row, err
                self.tag = "probe"
                return self.probe[0]
        if self.owed > 0:
            self.owed -= 1
            return self.glob(P("cycle", "mix"))
        for _ in range(3):
            L = main if not main.done or (st.space.integer.any() and not getattr(main, "closed", None) == main.row) else self.side
            if L is main and len(main.steps) >= P("maxpend", 2):
                L = self.side
            if L is None or (L is not main and L.done):
                if L is not None:
                    self.finished.append(L.row)
                    self.side = None
                    self.owed = P("between", 2)
                    break
                if self.noise or not P("restart", 1): break
                L = self.side = self.restart()
                if L is None:
                    break
            if len(L.steps) >= P("maxpend", 2):
                break
            if L.fails >= (P("fails", 3) if L is main else P("sfails", 3)):
                L.fails = 0
                break
            u = L.propose(floor if L is main else max(floor, P("sfloor", 1e-3) * (L.row_merit(L.row) - s.f[s.best])))
            if u is None:
                if L is main and main.done:
                    main.closed = main.row
                    self.owed = P("between", 2)
                    break
                continue
            if L is not main:
                behind = L.row_merit(L.row) - s.f[s.best]
                known = s.u[[main.row, *self.finished]]
                better = s.f[[main.row, *self.finished]] <= s.f[L.row]
                hopeless = L.count >= P("smin", 3) and P("hope", 10) * (L.gain + L.recent) < behind and (getattr(L, "interior", True) or L.radius < 0.02)
                if hopeless or (better & (np.linalg.norm(known - u, axis=1) < P("merge", 0.03) * np.sqrt(n))).any():
                    L.done = True
                    continue
            self.tag = ("L " if L is main else "S ") + L.tag
            return u
        return self.glob(P("cycle", "mix"))

    def restart(self):
        st, s = self.state, self.state.samples
        n = st.space.dim
        order = s.order()
        order = order[s.ok[order]][:400]
        U = s.u[order]
        D = cdist(U, U)
        D[np.triu_indices(len(U))] = np.inf
        nb = D.min(axis=1)
        used = s.u[[self.main.row, *self.finished, *self.started]]
        away = cdist(U, used).min(axis=1)
        rho = P("rho", (0.15,)); rho = rho[len(self.started) % len(rho)] * np.sqrt(n)
        for r in (rho, rho / 2):
            c = np.flatnonzero((nb > r) & (away > r / 2))
            if len(c):
                row = order[c[0]]
                self.started.append(row)
                U_, sv, Vt = np.linalg.svd(self.main.A)
                return Local(st, row, self.xtol, sv[:, None] ** P("inherit", 0) * Vt)
        return None
