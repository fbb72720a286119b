"""The model inside a trust region."""
from __future__ import annotations
import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from directplug._optimizers.sa_direct._lab import P


def warps(f):
    """columns, slopes, inverse params"""
    d = f - f.min()
    top = d.max()
    if top <= 0:
        return d[:, None], np.ones((len(f), 1)), [("id", 1.0)]
    d = d / top
    mid = max(np.median(d), 1e-12)
    out = [("id", 1.0)]
    W = P("warps", "lsw")
    if "l" in W: out += [("log", mid * c) for c in P("logc", (0.3, 3))]
    if "s" in W: out += [("sq", mid * c) for c in P("sqc", (0.1, 0.5, 2))]
    if "w" in W: out += [("well", 1 + c) for c in P("wellc", (0.1, 0.5, 2))]
    Y, S = [], []
    for kind, c in out:
        if kind == "id": y, s = d, np.ones(len(d))
        elif kind == "log": y, s = c * np.log1p(d / c), 1 / (1 + d / c)
        elif kind == "sq": y, s = d + d * d / (2 * c), 1 + d / c
        else: y, s = -c * np.log1p(-d / c), 1 / (1 - d / c)
        Y.append(y); S.append(s)
    return np.array(Y).T, np.array(S).T, out


class LocalModel:
    def __init__(self, Z, f, axes, noise=0.0):
        k, n = Z.shape
        r0 = np.linalg.norm(Z, axis=1)
        self.scale = max(np.quantile(r0, P("sq", 0.5)), 1e-9)
        Z = Z / self.scale; r0 = r0 / self.scale
        self.Z = Z
        self.low, self.top = f.min(), (np.ptp(f) or 1.0)
        Y, S, kinds = warps(f)
        r = cdist(Z, Z); r3 = r * r * r
        G = (Z @ Z.T) ** 2
        A2 = (Z @ axes.T) ** 2
        DG = A2 @ A2.T
        iso = np.outer(r0**2, r0**2)
        T = np.c_[np.ones(k), Z]
        M = np.zeros((k + n + 1, k + n + 1)); M[:k, k:] = T; M[k:, :k] = T.T
        best = None
        near = np.argsort(r0)[: max(int(k * P("loofrac", 0.6)), min(k, 4))]
        logS = np.log(S).sum(axis=0)
        free = k - n - 1
        iso_w = P("iso", 10)
        configs = [(3, w, 0, iso_w * w) for w in P("w2", (100, 3))]
        if P("diag", 1): configs.append((3, P("w2", (100, 3))[-1], 1e4, iso_w * 3))
        if P("p5", 1): configs.append((5, 100, 0, iso_w * 100))
        fd = (f - f.min()) / max(np.median(f - f.min()), 1e-300)
        if free < 3:
            configs = configs[:1]; Y = Y[:, :1]; S = S[:, :1]; logS = logS[:1]
        if noise:
            configs = [(c, lam) for c in configs[:2] for lam in (1e-4, 1e-3, 1e-2, 1e-1, 1, 10, 100)]
        else:
            configs = [(c, 0) for c in configs]
        for (p, w2, w3, w4), lam in configs:
            K = (r3 if p == 3 else -r3 * r * r) + w2 * G + w3 * DG + w4 * iso
            if p == 5:
                K = K + 20 * r0.max() * G
                w2 = w2 + 20 * r0.max()
            M[:k, :k] = K
            M.flat[:: len(M) + 1] += np.r_[lam + 1e-15 * (K.diagonal() + 1) + P("far", 0.0) * r0 ** P("farp", 6) + P("fnug", 0.0) * np.minimum(fd, 1e8) ** 2, np.full(n + 1, -1e-14)]
            lu, piv, _ = lapack.dgetrf(M)
            if P("crit", "ml") == "ml" or noise:
                W = lapack.dgetrs(lu, piv, np.vstack([Y, np.zeros((n + 1, Y.shape[1]))]))[0]
                rss = np.abs((W[:k] * Y).sum(axis=0)) + 1e-300
                logdet = np.log(np.abs(lu.diagonal()) + 1e-300).sum()
                fr = max(free, 1)
                score = fr / 2 * np.log(rss / fr) + logdet / 2 - logS * fr / k
                if noise:
                    dev = np.log(rss / fr * lam * self.top**2 / noise**2)
                    score = score + P("noiseprior", 1.0) * dev**2
            else:
                inv = lapack.dgetri(lu, piv)[0]
                W = inv[:, :k] @ Y
                e = np.abs(W[near] / (np.abs(inv.diagonal()[near, None]) + 1e-300) / S[near])
                score = np.log(e + 1e-300).mean(axis=0) * len(near) if P("crit") == "logloo" else np.log(e.mean(axis=0) + 1e-300) * len(near)
            score[1:] += P("warpcost", 1.0)
            j = int(np.argmin(np.nan_to_num(score, nan=np.inf)))
            if best is None or score[j] < best[0]:
                best = score[j], W[:, j].copy(), (p, w2, w3, w4), kinds[j], lam, (rss[j] / max(free,1) if noise else 0)
        _, w, (self.p, w2, w3, w4), self.kind, lam, var = best
        self.noise = np.sqrt(lam * var) * self.top
        self.tag = f"{self.p},{w2:.0f},{w3},{self.kind[0]},{lam}"
        self.lam, self.c, self.b = w[:k], w[k], w[k + 1 :]
        self.Q = 2 * (w2 * (Z.T * self.lam) @ Z + w3 * (axes.T * (self.lam @ A2)) @ axes + w4 * (self.lam @ r0**2) * np.eye(n))

    def linearize(self, z):
        z = z / self.scale
        o = z - self.Z
        r = np.sqrt(np.einsum("ij,ij->i", o, o))
        s = self.lam * (r if self.p == 3 else -r * r * r)
        q = self.Q @ z
        return s @ (r * r) + self.c + (self.b + q / 2) @ z, (self.p * (s @ o) + self.b + q) / self.scale

    def predict(self, Z):
        Z = Z / self.scale
        r = cdist(Z, self.Z)
        return (r**3 if self.p == 3 else -(r**5)) @ self.lam + self.c + Z @ self.b + ((Z @ self.Q) * Z).sum(axis=1) / 2

    def hessian(self, z):
        if P("qonly", 0): return self.Q / self.scale**2
        o = z / self.scale - self.Z
        r = np.linalg.norm(o, axis=1) + 1e-30
        slope, bend = (3 * r, 3 / r) if self.p == 3 else (-5 * r**3, -15 * r)
        return ((o.T * (self.lam * bend)) @ o + (self.lam @ slope) * np.eye(len(z)) + self.Q) / self.scale**2

    def unwarp(self, y):
        kind, c = self.kind
        if kind == "log": y = c * np.expm1(np.minimum(y / c, 50))
        elif kind == "sq": y = np.sqrt(np.maximum(c * c + 2 * c * y, 0)) - c
        elif kind == "well": y = -c * np.expm1(np.minimum(-y / c, 50))
        return self.low + self.top * y
