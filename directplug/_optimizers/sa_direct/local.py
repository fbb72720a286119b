"""The trust-region search round one point."""
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from scipy.optimize import nnls
from directplug._optimizers.sa_direct._lab import P
from directplug._optimizers.sa_direct.local_model import LocalModel
from directplug._optimizers.subproblem import solve
from directplug._surrogates.rbf import RBF


@dataclass
class Step:
    u: np.ndarray
    kind: str
    length: float
    gain: float = 0.0
    base: float = 0.0
    guess: float = 0.0
    start: object = None


def separate(good, bad):
    """max-margin plane: returns (normal, offset) or None"""
    pts = np.vstack([-good, bad])
    A = np.vstack([pts.T, 1e3 * np.r_[np.ones(len(good)), np.zeros(len(bad))], 1e3 * np.r_[np.zeros(len(good)), np.ones(len(bad))]])
    try:
        w, _ = nnls(A, np.r_[np.zeros(good.shape[1]), 1e3, 1e3])
    except RuntimeError:
        return None
    d = w @ pts
    if np.linalg.norm(d) < 1e-6:
        return None
    d /= np.linalg.norm(d)
    lo, hi = (good @ d).max(), (bad @ d).min()
    return (d, lo + P("wall", 0.4) * (hi - lo)) if hi > lo else None


class Local:
    def __init__(self, state, row, xtol, A=None, radius=None):
        self.state, self.row, self.xtol = state, row, xtol
        n = state.space.dim
        self.A = np.eye(n) if A is None else A.copy()
        d = np.sort(np.linalg.norm((state.samples.u - state.samples.u[row]) @ self.A.T, axis=1))
        self.radius = radius or float(np.clip(P("r0f", 0.7) * d[min(len(d) - 1, P("r0k", 2))], 1e-7, P("r0", 0.1) * np.sqrt(n)))
        self.mu = np.zeros(state.samples.g.shape[1])
        self.steps = []
        self.fails = 0
        self.done = False
        self.check = False
        self.gain = np.inf
        self.recent = np.inf
        self.count = 0
        self.lost = 0
        self.errors = []
        self.noise = 0.0
        self.tiny = 0
        self.good = self.under = False
        self.int_tries = 0
        self.int_wait = 0
        self.anchor = None
        self.tag = ""

    def merit(self, f, g):
        return f + np.maximum(g, 0) @ self.mu

    def row_merit(self, row):
        s = self.state.samples
        return self.merit(s.f[row], s.g[row])

    def move(self, row):
        s = self.state.samples
        d = np.linalg.norm(self.A @ ((s.u[row] - s.u[self.row]) * ~self.state.space.integer)) if self.state.space.integer.any() and not self.state.space.integer.all() else np.linalg.norm(self.A @ (s.u[row] - s.u[self.row]))
        self.radius = max(self.radius, min(P("mv", 0.5) * d, P("r0", 0.1) * np.sqrt(len(self.A))))
        if (s.u[row] != s.u[self.row])[self.state.space.integer].any():
            self.radius = max(self.radius, P("intr", 0.03)); self.int_tries = 0
        self.row, self.done, self.fails, self.tiny = row, False, 0, 0
        self.gain = self.recent = np.inf

    def absorb(self):
        st, s = self.state, self.state.samples
        left = []
        for step in self.steps:
            row = st.rows(step.u[None])[0]
            if row < 0:
                if not st.is_new(step.u[None])[0]:
                    left.append(step)
                continue
            self.count += 1
            if not s.ok[row]:
                self.lost += 1
                if step.kind == "min" and self.lost >= 2:
                    self.radius = min(self.radius, step.length) * P("lostshrink", 0.8)
                    self.fails += 1
                continue
            self.lost = 0
            if self.noise:
                if step.kind == "min":
                    self.row = row if s.f[row] < step.guess + 3 * self.noise + step.gain else self.row
                    if self.row != row: self.radius *= 0.7
                    elif step.length > 0.9 * self.radius and step.gain > self.noise: self.radius *= 1.5
                    self.fails += step.gain < self.noise
                continue
            actual = self.row_merit(self.row) - self.row_merit(row)
            if step.kind == "int":
                self.int_tries += 1
                if actual > 0:
                    self.move(row)
                else:
                    self.fails += 1
                continue
            if actual > 0:
                self.row = row
            self.errors.append((step.length, abs(s.f[row] - step.guess)))
            if step.kind != "min":
                continue
            ratio = actual / step.gain
            self.good = abs(ratio - 1) < 0.5
            self.under = ratio > P("under", 1.3)
            if self.under and P("rank1", 0):
                d = self.A @ (s.u[row] - step.start); d /= np.linalg.norm(d)
                c = 1 - P("rank1", 0)
                self.A = (self.A - (1 - c) * np.outer(d, d @ self.A)) / c ** (1 / len(d))
            self.recent = max(actual, 0) if self.recent == np.inf else max(actual, 0) + 0.5 * self.recent
            if ratio > P("eta2", 0.6):
                self.radius = max(P("keep", 0.5) * self.radius, P("grow", 2.0) * step.length)
            elif ratio > P("eta1", 0.05):
                self.radius = max(P("keep", 0.5) * self.radius, P("mid", 1.0) * step.length)
            else:
                self.radius = max(P("drop", 0.3) * self.radius, P("shrink", 0.7) * min(step.length, self.radius))
                self.check = True
            self.radius = min(self.radius, 0.5 * np.sqrt(len(self.A)))
            self.fails = 0 if actual > 0 and ratio > P("eta1", 0.05) else self.fails + 1
        self.steps = left

    def fit(self, radius, axes):
        """Model in z = A (u - centre)[axes] / radius."""
        st, s = self.state, self.state.samples
        self.c = s.u[self.row]
        self.axes = axes
        n = int(axes.sum())
        A = self.A if axes.all() else np.linalg.qr(self.A[:, axes])[1]
        self.F = A / radius
        self.B = np.linalg.inv(self.F)
        same = (s.u[:, ~axes] == self.c[~axes]).all(axis=1)
        Z = (s.u - self.c)[:, axes] @ self.F.T
        d = np.linalg.norm(Z, axis=1)
        order = np.argsort(d, kind="stable")
        order = order[same[order]]
        k = min(int(P("kf", 1.5) * (n + 1) * (n + 2) / 2) + P("k0", 2), 250)
        if self.noise:
            k = max(k, min(int((d < P("nreach", 2.5)).sum()), 250))
        rows = order[s.ok[order]]
        if P("thin", 0.0) and not self.noise or (axes & st.space.integer).any():
            rows = rows[: 4 * k]
            from directplug._optimizers.sa_direct.global_step import thin
            rows = rows[thin(Z[rows], P("thin", 0.0) or P("intthin", 0.1))]
        rows = rows[:k]
        rows = rows[: max(n + 2, int((d[rows] < P("reach", 1e3)).sum()))]
        self.Z = Z[rows]
        self.rows = rows
        self.model = LocalModel(self.Z, s.f[rows], self.B / np.linalg.norm(self.B, axis=1)[:, None], self.noise)
        self.gm = None
        if st.n_costly:
            self.gs = self.model.scale
            self.gm = RBF(curvature=P("gcurv", 100.0)).fit(self.Z / self.gs, st.costly_g[rows] - st.costly_g[self.row])
        self.wall = None
        bad = order[~s.ok[order] & (d[order] < P("wallreach", 4))][: 2 * n + 2]
        self.bad = Z[bad]
        if len(bad) >= 2:
            good = self.Z[np.linalg.norm(self.Z, axis=1) < 8]
            bad = [b for b in self.bad if separate(good, b[None])]
            while len(bad) >= 2 and not (wall := separate(good, np.array(bad))):
                bad.pop()
            if len(bad) >= 2:
                self.wall = wall

    def point(self, z):
        u = self.c.copy()
        u[self.axes] += self.B @ z
        return u

    def constraints(self, z):
        st = self.state
        g, J = np.empty(0), np.empty((0, len(z)))
        if self.gm:
            g, J = self.gm.linearize(z / self.gs)
            g, J = g + st.costly_g[self.row], J / self.gs
        if st.screen:
            g2, J2 = st.screen.linearize(np.clip(self.point(z), 0, 1))
            g, J = np.r_[g, g2], np.vstack([J, J2[:, self.axes] @ self.B])
        return g, J

    def minimise(self, z0=None, Q=None, reach=1.0):
        """minimise over z = z0 + Q w, |w| <= reach"""
        st = self.state
        n = len(self.B)
        z0 = np.zeros(n) if z0 is None else z0
        Q = np.eye(n) if Q is None else Q
        Q = Q * reach
        p = Q.shape[1]
        y0, grad = self.model.linearize(z0)
        ys = max(np.linalg.norm(grad @ Q), 0.01 * np.abs(Q.T @ self.model.hessian(z0) @ Q).max(), 1e-300)
        BQ = self.B @ Q
        u0 = self.point(z0)[self.axes]
        edge = st.space.step[self.axes] / 2
        size = np.linalg.norm(BQ, axis=1)
        live = size > 1e-9 * np.linalg.norm(self.B, axis=1)
        up, lo = live & (u0 + size > 1 - edge), live & (u0 - size < edge)
        size = np.maximum(size, 1e-300)
        L = np.vstack([(BQ / size[:, None])[up], -(BQ / size[:, None])[lo]])
        l0 = np.r_[(u0 - 1 + edge)[up] / size[up], (edge - u0)[lo] / size[lo]]
        if self.wall:
            L, l0 = np.vstack([L, self.wall[0] @ Q]), np.r_[l0, self.wall[0] @ z0 - self.wall[1]]
        m = len(self.mu)
        if m:
            g0, J0 = self.constraints(z0)
            gs = np.linalg.norm(J0 @ Q, axis=1)
            gs = np.where(gs > 1e-12 * np.abs(g0), gs, np.abs(g0)) + 1e-300
            margin = P("margin", 0.05) * np.clip(st.samples.g[self.row], 0, 0.1 * gs) + 1e-11 * gs / self.radius
        def model(w):
            z = z0 + Q @ w
            y, dy = self.model.linearize(z)
            v = np.empty(2 + m + len(l0)); J = np.empty((len(v), p))
            v[0], J[0] = (y - y0) / ys, dy @ Q / ys
            if m:
                g, dg = self.constraints(z)
                v[1 : 1 + m], J[1 : 1 + m] = (g + margin) / gs, dg @ Q / gs[:, None]
            v[1 + m], J[1 + m] = (w @ w - 1) / 2, w
            v[2 + m :], J[2 + m :] = l0 + L @ w, L
            return v, J
        box = np.ones(p) * 1.01
        sol = solve(model, np.zeros(p), -box, box, P("slsqp", 30), 1e-10)
        lam = np.zeros(m)
        restoring = False
        if m:
            if not sol.values[1:].max() <= 1e-5:
                def violation(w):
                    v, J = model(w)
                    e = np.maximum(v[1 : 1 + m], 0)
                    norm = np.sqrt(e @ e + 1e-12)
                    return np.r_[norm, v[1 + m :]], np.vstack([e @ J[1 : 1 + m] / norm, J[1 + m :]])
                least = solve(violation, np.zeros(p), -box, box, 30, 1e-8)
                sol = least
                restoring = True
                if least.values[0] < 1e-4:
                    again = solve(model, least.u, -box, box, 30, 1e-10)
                    if again.values[1:].max() <= 1e-5:
                        sol, restoring = again, False
            if not restoring:
                lam = sol.multipliers[:m] * ys / gs
            self.unit_mu = ys / gs * self.model.top
        self.lam, self.restoring = lam, restoring
        w = sol.u / max(1.0, np.linalg.norm(sol.u))
        return z0 + Q @ w

    def values(self, z):
        f = self.model.unwarp(self.model.linearize(z)[0])
        return f, (self.constraints(z)[0] if len(self.mu) else self.mu)

    def learn(self, z):
        n = len(z)
        if len(self.Z) < n + 3 or n < 2:
            return
        H = self.model.hessian(z * P("hat", 0.0))
        if self.gm and self.lam.any():
            H = H + np.tensordot(self.lam[: self.state.n_costly], self.gm.hessian(z * 0), 1) / self.gs**2
        if not np.isfinite(H).all():
            return
        e, V = np.linalg.eigh(H)
        e = np.abs(e)
        if e.max() <= 0:
            return
        slope = np.linalg.norm(self.model.linearize(z * 0)[1])
        e = np.maximum(e, e.max() * P("efloor", 1e-4)) + P("gfloor", 0.0) * slope
        e = np.log(e)
        rate = P("rate", 0.15) * min(1.0, len(self.Z) / ((n + 1) * (n + 2) / 2)) ** P("ratep", 1.0)
        if len(self.mu): rate *= P("crate", 0.5)
        M = (V * np.exp(rate * (e - e.mean()))) @ V.T
        if self.axes.all():
            A = M @ self.A
        else:
            q = np.linalg.qr(self.A[:, self.axes])[0]
            A = self.A + q @ (M - np.eye(n)) @ q.T @ self.A
        U, sv, Vt = np.linalg.svd(A)
        sv = np.maximum(sv, sv.max() / P("cond", 1e5))
        self.A = (sv / np.exp(np.log(sv).mean()))[:, None] * Vt

    def flat(self):
        n = len(self.B)
        Z = self.Z
        pend = self.state.pending
        if len(pend):
            Z = np.vstack([Z, (pend - self.c)[:, self.axes] @ self.F.T])
        d = np.linalg.norm(Z, axis=1)
        R = P("georeach", 2.5)
        w = np.minimum(1, R / np.maximum(d, 1e-30)) ** P("geop", 3)
        Zw = Z * (w / np.maximum(np.minimum(d, R), P("geomin", 1.0)))[:, None]
        e, V = np.linalg.eigh(Zw.T @ Zw)
        return np.sqrt(max(e[0], 0)), V[:, 0]

    def geometry(self, v, length):
        st = self.state
        opts = []
        v = v + 0.05 * st.rng.normal(size=len(v)) / np.sqrt(len(v))
        for sign in (1, -1):
            u = st.space.snap(self.point(sign * length * v))
            if st.screen and (u := st.screen.repair(u)) is None:
                continue
            z = self.F @ (u - self.c)[self.axes]
            f, g = self.values(z)
            risky = len(self.bad) and np.linalg.norm(self.bad - z, axis=1).min() < 0.7 * length or (self.wall and self.wall[0] @ z > self.wall[1])
            if st.is_new(u[None])[0] and np.linalg.norm(z) > 0.05 * length:
                opts.append((abs(z @ v) < 0.5 * length, bool(risky), self.merit(f, g), f, sign, u))
        if not opts:
            return None
        *_, f, _, u = min(opts, key=lambda o: o[:5])
        return Step(u, "geo", length * self.radius, guess=f)

    def propose(self, floor):
        step = self._propose(floor)
        if step:
            self.steps.append(step)
            self.tag = f"{step.kind} R={self.radius:.1e} L={step.length:.1e} gain={step.gain:.1e} {self.model.tag} cond={np.linalg.cond(self.A):.0f}"
            return step.u
        return None

    def _propose(self, floor):
        st = self.state
        space = st.space
        mixed = space.integer.any()
        if mixed:
            self.int_wait -= 1
            if self.int_wait <= 0 or self.done or space.integer.all():
                step = self.integer_step()
                if step:
                    return step
                self.int_wait = P("intwait", 4)
            if space.integer.all():
                self.done = True
        if self.done:
            return None
        for _ in range(8):
            if self.radius < self.xtol:
                break
            self.fit(self.radius, ~space.integer)
            n = len(self.B)
            sv, v = self.flat()
            if self.noise:
                return self.noisy_step(v)
            busy = any(s.kind == "min" for s in self.steps)
            if busy or len(self.Z) < n + 1 or (self.check and sv < P("flat", 0.2)):
                self.check = False
                if step := self.geometry(v, P("geolen", 0.7)):
                    return step
                if busy:
                    return None
            self.check = False
            z = self.minimise()
            if P("lat", 0) and not len(self.mu) and sv < P("latflat", 0.5):
                w = v - z * (v @ z) / max(z @ z, 1e-300)
                y0, y1 = self.model.linearize(z * 0)[0], self.model.linearize(z)[0]
                C = np.array([z + t * w for t in (0.5, -0.5, 0.25, -0.25, 0.12, -0.12, 0.06, -0.06, 0.03, -0.03, 0.01, -0.01)])
                U = self.c[self.axes] + C @ self.B.T
                fine = np.flatnonzero((self.model.predict(C) < y1 + P("lat", 0) * (y0 - y1)) & (np.abs(U - 0.5) < 0.5).all(axis=1))
                if len(fine) and y0 - y1 > 1e3 * floor / self.model.top: z = C[fine[0]]
            if self.under and P("ext", 1) > 1 and not len(self.mu):
                z = z * min(P("ext", 1), max(1, 1 / max(np.linalg.norm(z), 1e-300)))
            if self.lost:
                z = z * (1 - 0.1 * self.lost) if self.lost < 5 else z * 0.5
            u = space.snap(self.point(z))
            if st.screen:
                u = st.screen.repair(u)
                if u is None:
                    self.radius *= 0.3
                    continue
            z = self.F @ (u - self.c)[self.axes]
            f, g = self.values(z)
            f0, g0 = self.model.unwarp(self.model.linearize(z * 0)[0]), st.samples.g[self.row]
            if len(self.mu):
                self.mu = np.maximum(np.maximum(2 * self.lam * self.model.top, 0.5 * self.mu), P("mufloor", 0.1) * self.unit_mu)
                drop = (np.maximum(g0, 0) - np.maximum(g, 0)) @ self.mu
                if drop > 0 and f - f0 > 0.5 * drop:
                    self.mu *= 2 * (f - f0) / drop
            gain = self.merit(f0, g0) - self.merit(f, g)
            length = np.linalg.norm(z)
            self.gain = max(gain, 0)
            self.interior = length < 0.9
            if not self.restoring:
                self.learn(z)
            infeasible = not st.samples.feasible[self.row]
            if gain > (0 if infeasible else floor) and length > 1e-6 and st.is_new(u[None])[0]:
                if length > P("short", 0.02) or (self.good and P("goodskip", 1)) or infeasible or sv >= P("flat", 0.2):
                    return Step(u, "min", length * self.radius, gain, guess=f, start=self.c)
            else:
                self.tiny += 1
                if self.tiny >= P("tiny", 3) or (self.good and sv >= P("flat", 0.2)):
                    break
            if gain <= floor or P("shortcut", 1) or _:
                self.radius *= P("cut", 0.2)
            self.check = True
        self.done = True
        return None

    def noisy_step(self, v):
        st = self.state
        z = self.minimise()
        f, g = self.values(z)
        f0 = self.values(z * 0)[0]
        self.gain = max(f0 - f, 0) + self.noise
        self.interior = np.linalg.norm(z) < 0.9
        n = len(z)
        H = self.model.hessian(z)
        rise = self.model.unwarp(self.model.linearize(z)[0] + np.abs(np.linalg.eigvalsh(H)).mean() / 2) - f
        self.learn(z)
        if len(self.Z) > 2 * n + 8 and self.model.noise > 0:
            self.noise *= np.clip(self.model.noise / self.noise, 0.5, 2) ** 0.3
        radius = self.radius
        self.estimate = st.space.snap(self.point(z)), f
        if self.interior:
            self.radius *= np.clip(P("rise", 8) * self.noise / max(rise, 1e-300), 0.3, 3) ** 0.3
            self.radius = min(self.radius, 0.25 * np.sqrt(n))
        self.turn = getattr(self, "turn", 0) + 1
        if self.turn % P("nturn", 2) and self.gain < P("ngain", 3) * self.noise or self.steps:
            dirs = st.rng.normal(size=(40 * n, n)); dirs /= np.linalg.norm(dirs, axis=1)[:, None]
            U = st.space.snap(np.array([self.point(z + d) for d in dirs]))
            Zc = (U - self.c)[:, self.axes] @ self.F.T
            from scipy.spatial.distance import cdist
            score = (1 / (cdist(Zc, self.Z) + 0.1) ** 3).sum(axis=1)
            u = st.first_usable(U[np.argsort(score)])
            if u is not None:
                return Step(u, "geo", radius)
        u = st.space.snap(self.point(z + 1e-4 * st.rng.normal(size=n)))
        return Step(u, "min", np.linalg.norm(z) * radius, f0 - f, guess=f)

    def integer_step(self):
        st, space = self.state, self.state.space
        I = space.integer
        n = space.dim
        if self.int_tries >= P("inttries", 3) * I.sum() + 2:
            return None
        # radius: reach the nearest other slices
        s = st.samples
        c = s.u[self.row]
        other = s.ok & (s.u[:, I] != c[I]).any(axis=1)
        if other.sum() < 2:
            return None
        d = np.sort(np.linalg.norm((s.u[other] - c) @ self.A.T, axis=1))
        q = np.linalg.qr(self.A[:, ~I])[0]
        perp = self.A[:, I] - q @ (q.T @ self.A[:, I])
        radius = max(P("intrf", 1.0) * d[min(len(d) - 1, 1)], np.median(np.linalg.norm(perp, axis=0) * space.step[I]))
        self.fit(radius, np.ones(n, bool))
        z = self.minimise()
        relaxed = self.point(z)
        lam = self.lam
        cloud = st.rng.normal(size=(200, n)) / np.sqrt(n) * st.rng.random((200, 1)) * 1.5
        near = space.neighbors(c)
        U = space.snap(np.vstack([relaxed, near, space.neighbors(space.snap(relaxed)), relaxed + cloud @ self.B.T]))
        U[:, ~I] = c[~I]
        U = np.unique(U, axis=0)
        U = U[(U != c).any(axis=1)]
        Z = (U - c) @ self.F.T
        Zp = Z - Z @ q @ q.T
        is_near = (U[:, None] == near).all(axis=2).any(axis=1)
        keep = is_near | (np.linalg.norm(Zp, axis=1) < P("intreach", 1.5))
        U, Zp = U[keep], Zp[keep]
        if space.integer.all():
            new = st.is_new(U) & st.screen.allows(U)
            U, Zp = U[new], Zp[new]
        if not len(U):
            return None
        Z = Zp + q @ (q.T @ z)
        y = self.model.unwarp(self.model.predict(Z))
        if len(self.mu):
            self.mu = np.maximum(self.mu, np.maximum(2 * lam * self.model.top, (P("mufloor", 0.1) if q.shape[1] else 100) * self.unit_mu))
            y = self.merit(y, np.array([self.constraints(v)[0] for v in Z]))
        best = None
        for i in np.argsort(y)[: P("intk", 3)]:
            zi = self.minimise(Zp[i], q) if q.shape[1] else Zp[i]
            u = space.snap(self.point(zi))
            u[I] = U[i, I]
            if st.screen and (u := st.screen.repair(u)) is None:
                continue
            zi = self.F @ (u - c)
            taken = st.taken
            twins = taken[(taken[:, I] == u[I]).all(axis=1)]
            if len(twins) and np.linalg.norm((twins - u) @ self.F.T, axis=1).min() < P("twin", 0.03):
                continue
            value = self.merit(*self.values(zi))
            if best is None or value < best[0]:
                best = value, u, np.linalg.norm(zi) * radius
        self.lam = lam
        self.learn(z)
        if best is None:
            return None
        gain = self.row_merit(self.row) - best[0]
        if gain > 0 or self.done or space.integer.all() or self.int_tries < P("intforce", 0):
            return Step(best[1], "int", best[2], gain)
        return None
