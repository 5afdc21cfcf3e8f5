"""A fit or a stack as a header and groups of arrays, and back."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from cocoafuse._inference.members import Stacked
from cocoafuse._inference.pipeline import Result, Settings
from cocoafuse._inference.verdict import Diagnostics, RivalMode
from cocoafuse._posterior.build import Posterior, build_posterior
from cocoafuse._posterior.priors import Priors
from cocoafuse._posterior.specification import Specification
from cocoafuse._storage import design as designs
from cocoafuse._storage.groups import SAMPLE, arviz_groups

Header = dict[str, Any]
Groups = dict[str, xr.Dataset]


def model_of(header: Header, model_class: type[Specification]) -> Specification:
    arguments = header["model"]
    priors = arguments["priors"] and Priors(**arguments["priors"])
    return model_class(**{**arguments, "priors": priors})


def describe_fit(result: Result) -> tuple[Header, Groups]:
    model, problem = result.posterior.model, result.posterior.problem
    header, columns = designs.describe(result.posterior.design)
    header |= {
        "model": dataclasses.asdict(model),
        "settings": dataclasses.asdict(result.settings),
        "diagnostics": dataclasses.asdict(result.diagnostics),
        "priors": {"loc": problem.loc, "scale": problem.scale, "floor": problem.floor},
    }
    draws = xr.Dataset({"draws": ((*SAMPLE, "parameter"), result.draws)})
    return header, arviz_groups(result) | {
        "unconstrained_posterior": draws,
        "constant_data": columns,
    }


def rebuild_fit(model: Specification, header: Header, groups: Groups) -> Result:
    design = designs.rebuild(model, header, groups["constant_data"])
    # The priors are restored as they were resolved, whatever the defaults have since become.
    problem, resolved = build_posterior(model, design).problem, header["priors"]
    loc, scale = np.array(resolved["loc"]), np.array(resolved["scale"])
    problem = dataclasses.replace(problem, loc=loc, scale=scale, floor=resolved["floor"])
    checks: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in header["diagnostics"].items()
    }
    checks["rival_modes"] = tuple(RivalMode(**mode) for mode in checks["rival_modes"])
    checks["twins"] = tuple(tuple(pair) for pair in checks["twins"])
    stats = groups.get("sample_stats", xr.Dataset())
    return Result(
        Posterior(model, design, problem),
        Settings(**header["settings"]),
        groups["unconstrained_posterior"]["draws"].to_numpy(),
        {str(name): values.to_numpy() for name, values in stats.data_vars.items()},
        Diagnostics(**checks),
    )


def describe_stack(stacked: Stacked) -> tuple[Header, Groups]:
    header, columns = designs.describe(stacked.design)
    stack = {"floor": stacked.floor, "members": stacked.members, "sizes": list(stacked.draws)}
    draws = {
        f"experts_{size}": ((f"draw_{size}", f"parameter_{size}"), values)
        for size, values in stacked.draws.items()
    }
    header |= {"model": dataclasses.asdict(stacked.model), "stack": stack}
    return header, {"unconstrained_posterior": xr.Dataset(draws), "constant_data": columns}


def rebuild_stack(model: Specification, header: Header, groups: Groups) -> Stacked:
    design, stack = designs.rebuild(model, header, groups["constant_data"]), header["stack"]
    stored = groups["unconstrained_posterior"]
    draws = {size: stored[f"experts_{size}"].to_numpy() for size in stack["sizes"]}
    members = stack["members"]
    members.setdefault("restrained", [False] * len(members["weight"]))
    return Stacked(model, design, stack["floor"], draws, members)
