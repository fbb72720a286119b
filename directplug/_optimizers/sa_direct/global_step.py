"""Expected improvement inside the best boxes."""
from __future__ import annotations
import copy
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr, ndtr
from directplug._optimizers.sa_direct._lab import P
from directplug._surrogates.kriging import Kriging


def thin(U, gap, most=10**9):
    close = cdist(U, U) < gap
    keep = np.ones(len(U), bool)
    for i in np.flatnonzero(close.sum(axis=1) > 1):
        if keep[i]:
            keep[i + 1 :] &= ~close[i, i + 1 :]
    return np.flatnonzero(keep)[:most]


def log_ei(gain, std):
    z = np.clip(gain / std, -1e6, 1e12)
    low = np.minimum(z, 0)
    tail = -low * low / 2 + np.log(np.maximum(1 / np.sqrt(2 * np.pi) + low * erfcx(-low / np.sqrt(2)) / 2, 1e-300))
    high = np.maximum(z, 0)
    return np.log(std) + np.where(z < 0, tail, np.log(high * ndtr(high) + np.exp(-high * high / 2) / np.sqrt(2 * np.pi)))


def warp(f, kind):
    d = f - f.min()
    mid = np.median(d) or d.mean() or 1.0
    d = d / mid
    if kind == 0:
        return d, 0.0
    if kind > 0:
        return np.log(d + kind), -np.log(d + kind).sum()
    top = d.max() * (1 - kind) + 1e-300
    return -np.log(top - d), -np.log(top - d).sum()


class Models:
    def __init__(self):
        self.f = None; self.g = {}; self.tuned = 0; self.kind = 0

    def fit(self, state, rows, to, noisy, retune=False):
        s = state.samples
        good = rows[s.ok[rows]]
        U = to(s.u[good]); f = s.f[good]
        n = U.shape[1]
        tune = retune or len(rows) >= P("regrow", 1.15) * self.tuned or self.f is None
        new = lambda trend=0, nugget="fit": Kriging(nugget=nugget, trend=trend, rescale=False, prior_width=P("pw", 1.0), maxiter=P("gpit", 10))
        if tune:
            self.tuned = len(rows)
            base = self.f or new(nugget=P("nug", "fit"))
            trials = []
            for kind in P("gw", (0, 1.0, 0.1, 0.01, -0.1)):
                y, jac = warp(f, kind)
                for trend in (0, 2) if P("qt", 1) and len(U) > 1.5 * (n + 1) * (n + 2) / 2 + 3 else (0,):
                    m = copy.copy(base); m.trend = trend
                    m.fit(U, y, warm=True, tune=False)
                    trials.append((m.log_likelihood_ + jac - (P("qcost", 1.0) * (n + 1) * (n + 2) / 2 if trend else 0), kind, m))
            _, self.kind, self.f = max(trials, key=lambda t: t[0])
            self.f.nugget_ = max(self.f.nugget_, 1e-5) if self.f.nugget == "fit" else self.f.nugget_
        y, _ = warp(f, self.kind)
        self.f.fit(U, y, warm=True, tune=tune)
        feas = s.feasible[good]
        fitted = self.f.predict(U)
        self.fitted, self.good = fitted, good
        self.target = (fitted if noisy or P("fittarget", 1) else y)[feas].min() if feas.any() else None
        self.limits = []
        G = state.costly_g[good]
        for j in range(G.shape[1]):
            g = G[:, j]
            if g.max() <= 0:
                continue
            first = j not in self.g
            m = self.g.setdefault(j, new(1, 1e-8))
            y_g = np.arcsinh(g / (np.median(np.abs(g)) or np.abs(g).max()))
            self.limits.append(m.fit(U, y_g, warm=True, tune=tune or first))
        self.safe = None
        if len(good) < len(rows):
            first = "ok" not in self.g
            self.safe = self.g.setdefault("ok", new()).fit(to(s.u[rows]), np.where(s.ok[rows], -1.0, 1.0), warm=True, tune=tune or first)
        extra = np.vstack([state.pending[-100:], s.u[rows[~s.ok[rows]]]])
        self.spread = self.f
        self.extra = to(extra)
        if len(extra):
            E = to(extra)
            believed = self.f.predict(E)
            if self.target is not None:
                believed = np.maximum(believed, self.target)
            self.spread = copy.copy(self.f).fit(np.vstack([U, E]), np.r_[y, believed], warm=True, tune=False)
        self.U = U

    def score(self, V, target):
        out = np.zeros(len(V))
        mean, std = self.spread.predict_with_std(V)
        if target is not None:
            out += log_ei(target - mean, std)
            out += P("aug", 1) * np.log(1 - self.f.noise_ / np.hypot(std, self.f.noise_) + 1e-12)
        else:
            out += np.log(std)
        for m in self.limits:
            mean, std = m.predict_with_std(V)
            out += log_ndtr(-mean / std)
        if self.safe:
            mean, std = self.safe.predict_with_std(V)
            out += P("safew", 2) * log_ndtr(-mean / np.hypot(std, self.safe.noise_))
        return out


class GlobalStep:
    def __init__(self, state, surrogate):
        self.state = state
        self.models = Models()
        self.count = 0
        self.tag = ""

    def refresh(self, noisy):
        s = self.state.samples
        order = s.order()
        rows = order[thin(s.u[order], 1e-9 if noisy else P("gthin", 0.01) * np.sqrt(s.u.shape[1]))]
        if len(rows) > 200:
            rows = np.r_[rows[:60], self.state.rng.choice(rows[60:], 140, replace=False)]
        if s.ok[rows].sum() < 2:
            return False
        self.models.fit(self.state, rows, lambda U: U, noisy)
        return True

    def propose(self, partition, mode, noisy):
        st, s, rng = self.state, self.state.samples, self.state.rng
        n = st.space.dim
        self.count += 1
        order = s.order()
        best = s.u[order[0]]
        to = lambda U: U
        self.tag = mode
        lower, upper = np.zeros((1, n)), np.ones((1, n))
        gap = P("gap", 0.003)
        if mode == "z":
            half = np.exp(rng.uniform(*np.log(P("zoom", (0.03, 0.25)))))
            rows = order[thin(s.u[order], 1e-9 if noisy else P("zthin", 0.05) * half * np.sqrt(n))]
            d = np.abs(s.u[rows] - best).max(axis=1)
            k = int(np.clip((d < 2 * half).sum(), P("zk", 5) * n + 5, 100))
            rows = rows[np.argsort(d, kind="stable")[:k]]
            if s.ok[rows].sum() < 2:
                return None
            width = max(4 * half, 2 * np.median(np.sort(d)[:k]))
            to = lambda U: (U - best) / width
            models = Models()
            models.fit(st, rows, to, noisy)
            lower, upper = np.maximum(best - half - st.space.step / 2, 0)[None], np.minimum(best + half + st.space.step / 2, 1)[None]
            gap = 0.05 * half
            self.tag += f" {half:.2f}"
        else:
            if not self.refresh(noisy):
                return None
            models = self.models
        target = models.target
        if mode == "x":
            hole = lambda U: cdist(U, s.u[self.basins]).min(axis=1) < P("hole", 0.12) * np.sqrt(n)
            out = ~hole(s.u[models.good]) & s.feasible[models.good]
            if out.any():
                target = models.fitted[out].min()
        if mode in "bo":
            partition.update()
            rank = np.empty(len(order), int); rank[order] = np.arange(len(order))
            boxes = partition.potentially_optimal(rank)
            if mode == "o":
                boxes = boxes[[rng.integers(len(boxes))]]
            lower, upper = partition.lower[boxes], partition.upper[boxes]
        self.tag += f" w={models.kind} t={models.f.trend} nug={models.f.nugget_:.0e} th={np.round(models.f.theta_[:5],1)}"
        N = P("cands", 250)
        which = rng.integers(len(lower), size=N)
        U = lower[which] + rng.random((N, n)) * (upper - lower)[which]
        if mode in "gzm":
            k = N // 2
            moved = rng.random((k, n)) < max(0.2, min(1, 4 / n))
            U[:k] = s.u[order[rng.integers(min(5, len(order)), size=k)]] + moved * rng.normal(size=(k, n)) * (upper - lower) * 10 ** rng.uniform(-1.7, -0.5, (k, 1))
            U = np.clip(U, lower, upper)
        only = np.ones(n, bool)
        if mode == "c":
            self.axis = getattr(self, "axis", 0) + 1
            only = np.arange(n) == self.axis % n
            U = np.where(only, U, best)[:80]; which = which[:80]
        taken = st.taken[-1000:]
        def score(U):
            v = -models.f.predict(to(U)) if mode == "m" and not len(s.g[0]) else models.score(to(U), target)
            v = v - 1e12 * (cdist(U, taken).min(axis=1) < gap * np.sqrt(n)) if not st.space.integer.any() else v - 1e12 * (cdist(U, taken).min(axis=1) < min(gap * np.sqrt(n), 0.5 * st.space.step[st.space.integer].min()))
            if mode == "x":
                v = v - 1e11 * hole(U)
            if st.screen:
                v = v - 1e13 * ~st.screen.allows(U)
            return np.nan_to_num(v, nan=-1e14)
        U = st.space.snap(U)
        v = score(U)
        for sigma in P("rounds", (0.15, 0.06, 0.02)) if mode != "c" else ():
            top = np.argsort(-v)[:6]
            U, v, which = U[top], v[top], which[top]
            pick = np.minimum(rng.geometric(0.35, 80) - 1, len(top) - 1)
            w = which[pick]
            moved = rng.random((80, n)) < max(0.2, min(1, 6 / n))
            V = U[pick] + moved * rng.normal(size=(80, n)) * np.maximum(sigma * (upper - lower)[w], 0.4 * st.space.step)
            V = st.space.snap(np.clip(V, lower[w], upper[w]))
            U, v, which = np.vstack([U, V]), np.r_[v, score(V)], np.r_[which, w]
        U = U[np.argsort(-v)]
        u = st.first_usable(U)
        return U[0] if u is None else u
