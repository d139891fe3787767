"""``edge-estimator reset``"""

from edge_estimator.cli.arguments import Config, SiteName


def reset(config: Config, site: SiteName = None) -> None:
    """Make one site start afresh, forgetting what it has learnt. Stop the daemon first."""
    from contextlib import closing

    from edge_estimator.service.logs import configure_logs
    from edge_estimator.service.storage.directory import StateDirectory
    from edge_estimator.settings.load import load_settings

    settings = load_settings(config)
    configure_logs(settings.log)
    name, _ = settings.pick_site(site)
    known = False
    if settings.storage.path.exists():
        with StateDirectory(settings.storage.path) as folder, closing(folder.open_store()) as store:
            known = store.delete_site(name)
            folder.back_up_checkpoints()
    print(
        f"{name} will start afresh" if known else f"{settings.storage.path} has nothing of {name}"
    )
