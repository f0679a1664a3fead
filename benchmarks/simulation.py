"""The paper's simulation: its 16 settings with binary predictors at η = 0.8. All data are simulated.

Draws the figures of docs/simulation.md. Needs the extra `bench`: pip install ".[bench]".
"""

import argparse
import itertools
import math
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Memory, Parallel, delayed
from matplotlib.figure import Figure
from scipy.optimize import brentq

from benchmarks.contenders import ON_EVERY_GRID, ON_THE_SMALL_GRID, Rows
from benchmarks.measuring import print_hardware, print_table

N, ETA, RANGE, SIDES = 400, 0.8, 20, (20, 75)
CONTENDERS = ON_EVERY_GRID | ON_THE_SMALL_GRID
METRICS = ("RMSE", "MAD", "coverage", "length", "TPR", "FDR", "bias of ω", "seconds")
FIGURES = {"error": ("RMSE", "MAD"), "intervals": ("coverage", "length"), "selection": ("TPR", "FDR")}
_SHARES = ("coverage", "TPR", "FDR")
_COLOURS = ("#0b4f8a", "#56b4e9", "#d55e00", "#f3c9a5", "#009e73", "#cc79a7", "#e6c229", "#8c8c8c")


@dataclass(frozen=True)
class Setting:
    side: int
    share: float
    variance_columns: int
    signal_to_noise: int

    def __str__(self) -> str:
        return f"{self.share:.0%} active\nV {self.variance_columns}, SNR {self.signal_to_noise}"


def _fields(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    """Draws Gaussian random fields. Their covariance is a product over the axes, so its root along one is enough."""
    values, vectors = np.linalg.eigh(np.exp(-(((np.arange(side)[:, None] - np.arange(side)) / RANGE) ** 2)))
    root = vectors * np.sqrt(np.maximum(values, 0))
    return (root @ rng.normal(size=(count, side, side)) @ root.T).reshape(count, -1)


def _draw(setting: Setting, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Simulates one data set: N rows to train on, and then N to test on."""
    X = _fields(rng, 2 * N, setting.side) + rng.normal(0, math.sqrt(0.75), (2 * N, 1)) < 0
    [field] = _fields(rng, 1, setting.side)
    active = field <= np.quantile(field, setting.share)
    mean = X @ (active * rng.uniform(0, 2 * ETA, len(field)))
    half = setting.variance_columns // 2
    V = np.column_stack([rng.normal(size=(2 * N, half)), rng.integers(2, size=(2 * N, half))])
    total = 1 + V.sum(axis=1)

    # The ratio is to the mean variance: with all ω equal, the mean of the ratios can't be brought down to 1 or 2.
    def excess(omega: float) -> float:
        return float(np.log(mean.var() / np.exp(-omega * total).mean() / setting.signal_to_noise))

    omega = brentq(excess, -10, 0) if excess(0) > 0 else 0.0
    return X, mean + rng.normal(size=2 * N) * np.exp(-omega * total / 2), V, mean, active, np.array(omega)


def repetition(setting: Setting, seed: int) -> np.ndarray:
    """Runs each contender on one data set. Gives (contenders, metrics), with NaN for what doesn't apply."""
    rng = np.random.default_rng(
        [seed, setting.side, int(100 * setting.share), setting.variance_columns, setting.signal_to_noise]
    )
    X, y, V, mean, active, omega = _draw(setting, rng)
    old, new = Rows(X[:N], V[:N], y[:N]), Rows(X[N:], V[N:], y[N:])
    results = np.full((len(CONTENDERS), len(METRICS)), np.nan)
    for row, contend in enumerate((CONTENDERS if setting.side == SIDES[0] else ON_EVERY_GRID).values()):
        started = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            answer = contend(old, new)
        errors = np.abs(answer.mean - mean[N:])
        found = {
            "seconds": time.process_time() - started,
            "RMSE": np.sqrt(np.mean(errors**2)),
            "MAD": np.median(errors),
            "coverage": np.mean((answer.lower <= new.y) & (new.y <= answer.upper)),
            "length": np.mean(answer.upper - answer.lower),
        }
        if (selected := answer.selected) is not None:
            found |= {"TPR": selected[active].mean(), "FDR": (selected & ~active).sum() / max(selected.sum(), 1)}
        if answer.omega is not None:
            found["bias of ω"] = np.mean(answer.omega - omega)
        results[row] = [found.get(metric, np.nan) for metric in METRICS]
    return results


def draw(results: dict[Setting, np.ndarray], metrics: tuple[str, ...], path: Path) -> None:
    """Box plots over the repetitions: a row for each metric and grid."""
    figure = Figure((11, 9.5), layout="constrained")
    for axes, (metric, side) in zip(figure.subplots(4), itertools.product(metrics, SIDES), strict=True):
        settings = [setting for setting in results if setting.side == side]
        for row, (name, colour) in enumerate(zip(CONTENDERS, _COLOURS, strict=True)):
            values = [results[setting][:, row, METRICS.index(metric)] for setting in settings]
            if not np.isnan(values).all():
                style = {"boxprops": {"facecolor": colour, "linewidth": 0.5}, "medianprops": {"color": "black"}}
                places = np.arange(len(settings)) + 0.1 * (row - (3.5 if side == SIDES[0] else 2))
                axes.boxplot(
                    values, positions=places, widths=0.085, patch_artist=True, showfliers=False, label=name, **style
                )
        axes.set_xticks(range(len(settings)), map(str, settings), fontsize=8)
        axes.set(ylabel=f"{metric}, M = {side}²", yscale="linear" if metric in _SHARES else "log")
        axes.spines[["top", "right"]].set_visible(False)
        if metric == "coverage":
            axes.axhline(0.95, color="grey", linestyle="--", linewidth=1)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def summary(results: dict[Setting, np.ndarray]) -> list[list[str]]:
    """Means over the settings. Errors and lengths are relative to the first contender's in the same setting."""
    rows = []
    for side in SIDES:
        means = np.array([runs.mean(axis=0) for setting, runs in results.items() if setting.side == side])
        relative = [METRICS.index(metric) for metric in ("RMSE", "MAD", "length")]
        means[..., relative] /= means[:, :1, relative]
        for name, values in zip(CONTENDERS, means.mean(axis=0), strict=True):
            cells = [
                "" if np.isnan(v) else f"{v:.{3 if m == 'coverage' else 2}f}"
                for m, v in zip(METRICS, values, strict=True)
            ]
            rows += [[f"{side}²", name, *cells]] if any(cells) else []
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=20)
    parser.add_argument("--figures", type=Path, default=Path("docs/images"), help="The folder to draw into.")
    parser.add_argument("--cache", help="A folder that keeps finished repetitions, so that a run can resume.")
    arguments = parser.parse_args()
    print_hardware()
    repeat = delayed(Memory(arguments.cache, verbose=0).cache(repetition))
    with Parallel(n_jobs=-1) as parallel:
        results = {
            setting: np.array(parallel(repeat(setting, seed) for seed in range(arguments.repetitions)))
            for setting in itertools.starmap(Setting, itertools.product(SIDES, (0.01, 0.05), (3, 7), (1, 2)))
        }
    for name, metrics in FIGURES.items():
        draw(results, metrics, arguments.figures / f"simulation-{name}.png")
    print_table(["M", "method", *METRICS], summary(results))


if __name__ == "__main__":
    main()
