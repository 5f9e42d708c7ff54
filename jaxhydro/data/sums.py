"""Sites that repeat another or are the sum of others. They are computed, and so stay exact."""

import numpy as np

from jaxhydro.metrics.arrays import Values

_TOLERANCE = 1e-3  # of a site's mean size, at every step: what rounding in a file leaves
_FEWEST_STEPS = 8  # a judgement: over fewer steps a site could match a sum by coincidence
_MOST_PARTS = 100  # that are tried for a sum, so that the work does not grow with the sites' cube


class Sums(tuple[tuple[int, ...], ...]):
    """For each site, the sites that add up to it. One that is modelled names just itself."""

    @property
    def modelled(self) -> list[int]:
        return [site for site, parts in enumerate(self) if parts == (site,)]

    @property
    def copies(self) -> np.ndarray:
        """`[modelled site]`: how many of the sites each one is part of, itself included."""
        counts = [sum(site in parts for parts in self) for site in self.modelled]
        return np.array(counts, np.float32)

    def expand(self, flows: Values) -> Values:
        """From `flows[..., modelled site]` to all sites."""
        if len(self) == flows.shape[-1]:
            return flows
        # Added one by one, since a matrix product's rounding may depend on the ensemble's size.
        columns = {site: flows[..., at] for at, site in enumerate(self.modelled)}
        return flows.__array_namespace__().stack(
            [sum(columns[part] for part in parts) for parts in self], axis=-1
        )

    def without(self, dropped: set[int]) -> tuple["Sums", list[int]]:
        """The sums of the sites that need none of `dropped`, and those sites."""
        kept = [site for site, parts in enumerate(self) if dropped.isdisjoint(parts)]
        return Sums(tuple(map(kept.index, self[site])) for site in kept), kept


def find_sums(values: np.ndarray) -> Sums:
    """Which columns of `values[time, site]` equal a sum of smaller or earlier ones."""
    known = ~np.isnan(values)
    flows = np.where(known, values, 0)
    sizes = np.abs(flows).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    # A sum that is known where a part is not has more to tell than its parts.
    covers = (known.T.astype("f4") @ ~known == 0) & (sizes > 0)
    departures = np.where(known, flows - flows.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 0)
    departures /= np.maximum(np.linalg.norm(departures, axis=0), np.finfo(float).tiny)
    sums: dict[int, tuple[int, ...]] = {}
    modelled: list[int] = []
    for site in np.argsort(sizes, kind="stable").tolist():
        rows, others = known[:, site], np.array(modelled, int)[covers[site, modelled]]
        if len(others) > _MOST_PARTS:
            alike = departures[:, site] @ departures[:, others]
            others = others[np.argsort(-alike)[:_MOST_PARTS]]
        sums[site] = (site,)
        if len(others) and rows.sum() >= _FEWEST_STEPS and np.ptp(flows[rows, site]) > 0:
            parts, total = flows[rows][:, others] / sizes[site], flows[rows, site] / sizes[site]
            used = np.linalg.lstsq(parts, total)[0] > 0.5
            if np.abs(parts @ used - total).max() <= _TOLERANCE:
                sums[site] = tuple(sorted(others[used].tolist()))
        modelled += [site] if sums[site] == (site,) else []
    return Sums(sums[site] for site in range(values.shape[1]))
