"""The commands on a gateway's whole store: ``status``, ``backup``, ``restore`` and ``reset``."""

import json
from datetime import UTC
from pathlib import Path
from typing import Annotated

import typer

from edge_estimator.cli.arguments import AsJson, Config, SiteName
from edge_estimator.settings.errors import InputError

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")]


def status(config: Config, as_json: AsJson = False) -> None:
    """Show each site's advice, and anything that is wrong."""
    from edge_estimator.cli.gateway import load_gateway, local
    from edge_estimator.service.gateway.control import ask_daemon
    from edge_estimator.service.gateway.offline import stored_status

    settings = load_gateway(config, "status")
    asked = ask_daemon(settings.storage.path, {"command": "status"}, b"", lambda *_: None)
    state = asked or stored_status(settings)
    if as_json:
        print(json.dumps(state, indent=2))
        return
    print("; ".join(state["problems"]) or "the daemon is running and connected")
    for site in state["sites"]:
        validity = "valid" if site["valid"] else "not valid"
        zone = known.timezone if (known := settings.sites.get(site["name"])) else UTC
        when = f", at {local(site['time'], zone)}" if site["time"] else ""
        print(f"\n{site['name']} ({validity}{when})")
        answer = f"{site['headline']}. {site['detail']}".rstrip()
        reasons = [reason["message"] for reason in site["reasons"]]
        named = {reason.split()[0] for reason in reasons}  # a sensor's reason says it better
        troubles = [*(p for p in site["problems"] if p.split()[0] not in named), *reasons]
        print(f"  {answer}")
        for trouble in troubles:
            if trouble.lower() not in answer.lower():
                print(f"  - {trouble}")


def backup(config: Config, file: BackupFile) -> None:
    """Save all readings and all that was learnt in one file."""
    from functools import partial

    from edge_estimator.cli.gateway import flush_daemon, load_gateway, progress_bar
    from edge_estimator.cli.render.estimates import check_targets
    from edge_estimator.service.storage.backup import back_up, is_database

    folder = load_gateway(config, "backup").storage.path
    check_targets({"FILE": file}, [config, *folder.glob("*")])
    if file.exists() and not file.is_file():
        raise InputError(f"FILE: {file} is a device or a pipe; name a file")
    if file.exists() and file.stat().st_size and not is_database(file):
        raise InputError(f"FILE: {file} exists and is no backup; name another file")
    flush_daemon(folder)
    with progress_bar() as report:
        back_up(folder, file, partial(report, "Copying"))
    print(f"{file} has the whole store, in {file.stat().st_size / 1e6:,.1f} MB")


def restore(config: Config, file: BackupFile) -> None:
    """Go back to a backup. Stop the service first."""
    from functools import partial

    from edge_estimator.cli.gateway import load_gateway, progress_bar
    from edge_estimator.service.storage.directory import StateDirectory

    path = load_gateway(config, "restore").storage.path
    with progress_bar() as report, StateDirectory(path, command=True) as folder:
        aside = folder.restore(file, partial(report, "Copying"))
    print(f"{path} has the store from {file}" + f"; the one before is in {aside}" * bool(aside))


def reset(config: Config, site: SiteName = None) -> None:
    """Make a site forget what it has learnt. Stop the service first."""
    from contextlib import closing

    from edge_estimator.cli.gateway import load_gateway
    from edge_estimator.service.storage.directory import StateDirectory

    settings = load_gateway(config, "reset")
    (name, _), path, known = settings.pick_site(site), settings.storage.path, False
    if path.exists():
        with StateDirectory(path, command=True) as folder, closing(folder.open_store()) as store:
            known = store.delete_site(name)
            folder.back_up_checkpoints()
    print(f"{name} will start afresh" if known else f"{path} has nothing of {name}")
