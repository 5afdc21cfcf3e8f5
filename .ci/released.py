"""Fail if a name, argument or flag of a released version has gone or changed.

Both versions are imported, since the package finds some public names only on first use.
"""

import inspect
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASES = {"0.1.0": "5cb032c"}
ROOT = Path(__file__).resolve().parent.parent


def signature(function):
    """Return each argument's position (None if it is keyword-only) and default."""
    arguments = inspect.signature(function).parameters.values()
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}  # optional
    return {
        a.name: [i if a.kind < a.VAR_POSITIONAL else None, stars.get(a.kind, repr(a.default))]
        for i, a in enumerate(arguments)
    }


def describe(name, thing):
    """Yield each public name under ``thing``, with its arguments."""
    ours = (getattr(thing, "__module__", None) or "").startswith("cocoafuse")
    plain = ours and callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Warning))
    yield name, signature(thing) if plain or inspect.isfunction(thing) else {}  # inherited too
    if inspect.isclass(thing):
        for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(thing, member, None))


def interface():
    import cocoafuse as cf
    from cocoafuse import _cli, book

    found = {}
    for module in (cf, book, cf.baselines, cf.datasets, cf.paper):
        for name in {*module.__all__, *(["Regressor"] if module is cf else [])}:
            found |= describe(f"{module.__name__}.{name}", getattr(module, name))
    for command, parser in _cli._parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"cocoafuse {command} {flag}"] = {}
    return found


def interface_in(folder):
    done = subprocess.run([sys.executable, __file__, folder], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def breaks(old, new):
    for name, arguments in old.items():
        if name not in new:
            yield f"{name} has gone"
            continue
        for argument, (place, default) in new[name].items():
            if argument not in arguments and default == repr(inspect.Parameter.empty):
                yield f"{name} needs a new argument, {argument}"
            elif argument in arguments and arguments[argument] not in (
                [place, default],
                [None, default],
            ):
                yield f"{name} has moved {argument}, or changed its default"
        yield from (f"{name} has lost {lost}" for lost in arguments.keys() - new[name].keys())


def main():
    now, found = interface_in(ROOT), []
    for version, commit in RELEASES.items():
        archive = subprocess.check_output(["git", "archive", commit, "cocoafuse"], cwd=ROOT)
        with tempfile.TemporaryDirectory() as folder:
            tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
            then = interface_in(folder)
        print(f"Compared {len(then)} public names of {version}.")
        found += [f"Since {version}, {fault}." for fault in breaks(then, now)]
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        sys.path.insert(0, sys.argv[1])
        print(json.dumps(interface()))
    else:
        main()
