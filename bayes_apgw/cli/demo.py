"""The subcommand ``bayes-apgw demo``, which analyses the ECOG 1684 melanoma trial and plots the results."""

from argparse import Namespace
from itertools import count
from pathlib import Path

import matplotlib.pyplot as plt

from ..api.model import Model
from ..storage.atomic import replacing
from ..storage.model_file import shipped_models
from .outputs import check_folder, shows_progress

_SEED = 1684
_FOLDER = "apgw-demo"
_PLOTS = ("survival.png", "cure.png", "ridge.png")


def demo(options: Namespace) -> None:
    """Fit the example models to the melanoma trial, print the results, and save three plots in a folder."""
    overwrite = bool(options.overwrite)
    folder = options.out or (Path(_FOLDER) if overwrite else _free_folder())
    paths = check_folder(folder, _PLOTS, overwrite)
    print("The ECOG 1684 melanoma trial: interferon (treatment = 1) against observation (0).\n", flush=True)

    fit, both_scales = (
        Model.from_toml(shipped_models()[name]).fit(random_seed=_SEED, progressbar=shows_progress())
        for name in ("melanoma_beta", "melanoma_ridge")
    )
    ridge = both_scales.ridge()
    forecast = fit.model.forecast(random_seed=_SEED, progressbar=shows_progress())
    cure = forecast.cure()
    print(fit)
    print("\nThat is one model's fit. To look beyond follow-up, the forecast allows for other models and tails.\n")
    print(forecast, forecast.contrast("cure", "treatment", (0, 1)).table(), sep="\n\n")
    print("\nWith both scales free, the data can barely tell tau from beta.\n")
    print(both_scales, ridge, sep="\n\n")

    folder.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("Agg")
    figures = (forecast.plot_survival().figure, cure.plot().figure, ridge.plot().viz["figure"].item())
    for figure, path in zip(figures, paths, strict=True):
        with replacing(path, overwrite) as scratch:
            figure.savefig(scratch, format="png", dpi=150, bbox_inches="tight")
        plt.close(figure)
    print(f"\nWrote {', '.join(_PLOTS)} in {folder}.")


def _free_folder() -> Path:
    """The first of the folder names apgw-demo, apgw-demo-2, apgw-demo-3, ... that doesn't exist yet."""
    names = (Path(_FOLDER if k == 1 else f"{_FOLDER}-{k}") for k in count(1))
    folder = next(name for name in names if not name.exists())
    if folder.name != _FOLDER:
        print(f"{_FOLDER} exists already, so the plots go in {folder}. --overwrite would reuse it.\n")
    return folder
