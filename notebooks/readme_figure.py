"""Draw docs/enso.png, the figure in the README. The ENSO notebook explains each panel."""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxlim as jl
from jaxlim import plot


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    x, leads = jl.datasets.enso(), np.arange(13)
    fits = {
        "colored": jl.fit_colored(x, window=12, method="derivatives"),
        "white": jl.fit_white(x, lag=3),
    }
    ecr = {name: jl.calibration_ratio(fit, x, leads[1:], "state") for name, fit in fits.items()}
    raw = jl.datasets.oras5().loc[:"2022", ["Nino34", "WWV"]]
    raw.attrs["units"] = {"Nino34": "°C", "WWV": "m"}
    trained = jl.fit_colored(raw.iloc[:352], window=12, method="lags")

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
    plot.correlation(fits, "Nino34", window=6, ax=left)
    left.set(title="Autocorrelation of Niño 3.4\n3-month means, 1979–2022", ylabel="correlation")
    plot.calibration(ecr, "Nino34", ax=middle)
    middle.set_title("Calibration of the forecast spread\nsame data, in sample; 1 is ideal")
    plot.plume(trained, raw, leads, "Nino34", origin="2010-06", ax=right)
    right.set_title("A forecast from June 2010\nmonthly data, trained up to 2008")
    right.set_ylabel("Niño 3.4 anomaly (°C)")
    figure.savefig(Path(__file__).resolve().parents[1] / "docs" / "enso.png", dpi=110)


if __name__ == "__main__":
    main()
