"""The supplement's figure: a few random sites stand for the whole bulk."""

from typing import Any

import numpy as np

from ... import Estimate, Paracrystal, bulk, chern_map, hofstadter_sample, plot
from .report import LENGTH, Claim, Report, canvas, describe, title
from .study import Study, lattice, mean

_EPSILON, _PHI, _ENERGY = 0.2, 1 / 10, -3
_MARGIN = 8


def marker_map(
    rng: np.random.Generator, *, epsilon: float, size: int, moments: int, probes: int
) -> dict[str, np.ndarray]:
    """Return a lattice, its marker and areas, and masks of the bulk and the sample."""
    lat = lattice(size, epsilon, rng)
    sample, sites = hofstadter_sample(lat, _PHI), np.arange(size**2)
    marker = chern_map(
        sample, _ENERGY, num_moments=moments, precision="single", rng=rng
    )
    return {
        "coordinates": lat.coordinates,
        "marker": marker.value,
        "area": sample.areas,
        "bulk": 1.0 * np.isin(sites, bulk(sample, _MARGIN)),
        "chosen": 1.0
        * np.isin(sites, bulk(sample, _MARGIN, num_sites=probes, rng=rng)),
    }


def make(study: Study) -> Report:
    """Compute and draw the figure."""
    from scipy.stats import ks_2samp

    work = study.preset.maps
    result = study.ensemble(marker_map, work, _EPSILON)
    marker, area = result.marker_samples.values, result.area_samples.values
    inside, chosen = result.bulk_samples.values > 0, result.chosen_samples.values > 0
    first = Paracrystal.from_coordinates(result.coordinates_samples.values[0])
    reach = abs(marker[inside] - 1).max()

    figure = canvas(9, 7.2)
    maps, histograms = figure.subplots(2, 2, height_ratios=[1.5, 1])
    scale: dict[str, Any] = {"vmin": 1 - reach, "vmax": 1 + reach, "cmap": "viridis"}
    for ax, letter, mask in zip(maps, "ab", (inside[0], chosen[0]), strict=True):
        sites = np.flatnonzero(mask)
        style: dict[str, Any] = {"unit": LENGTH, "colorbar": letter == "b", **scale}
        plot.marker(first, marker[0, sites], where=sites, ax=ax, **style)
    title(maps[0], "a", f"all bulk sites, L = {work.size}")
    title(maps[1], "b", f"{work.probes} random sites")

    rows: list[list[Any]] = [["lattices", "all bulk sites", "random sites", "scatter"]]
    rows[0] += ["KS distance", "p", "all, per area"]
    bins = np.linspace(1 - reach, 1 + reach, 31).tolist()
    for ax, letter, count in zip(histograms, "cd", (1, work.lattices), strict=True):
        full, part = (marker[:count][mask[:count]] for mask in (inside, chosen))
        ax.hist(part, bins, density=True, color="#F4A582", label="random sites")
        ax.hist(full, bins, density=True, color="black", histtype="step", label="all")
        ax.set(xlabel=r"Chern marker $C(\mathbf{r})$", ylabel="probability density")
        ax.legend(frameon=False)
        title(ax, letter, f"{count} lattices" if count > 1 else "that lattice")
        test = ks_2samp(part, full, method="asymp")
        per_area = full.sum() / area[:count][inside[:count]].sum()
        sampled: Estimate = mean(part)
        rows += [[count, f"{full.mean():.4f}", sampled, f"{full.std():.3f}"]]
        rows[-1] += [f"{test.statistic:.3f}", f"{test.pvalue:.2f}", f"{per_area:.4f}"]
    table = Claim(
        "random sites have the distribution and the mean of the whole bulk.",
        f"the marker at ε = {_EPSILON}, phi = 1/10, E = {_ENERGY}, at least {_MARGIN} "
        f"from the edge; {describe(work, 'sites', [_EPSILON])}. The "
        "Kolmogorov-Smirnov test compares the two distributions.",
        rows,
    )
    return Report(figure, [table])
