"""The commands that help to design a site: ``place-sensors`` and ``identify``."""

from edge_estimator.cli.arguments import AsJson, Config, FilesOrSimulated, Plot, SiteName


def place_sensors(
    config: Config,
    files: FilesOrSimulated = None,
    site: SiteName = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find how many probes a profile needs, and at which depths."""
    from edge_estimator.analysis.placement.ranking import candidates
    from edge_estimator.analysis.placement.report import advise
    from edge_estimator.cli.analysis_input import trajectory
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.settings.load import load_settings

    name, chosen = load_settings(config).pick_site(site)
    candidates(chosen)  # refuses a model with no depths before any file is read
    inputs = [config, *(files or [])]
    render_findings(lambda: advise(chosen, *trajectory(name, chosen, files)), as_json, plot, inputs)


def identify(
    config: Config,
    files: FilesOrSimulated = None,
    site: SiteName = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find which of a model's parameters the site's sensors can learn."""
    from edge_estimator.analysis.identifiability.report import advise, check_site
    from edge_estimator.cli.analysis_input import trajectory
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.settings.load import load_settings

    name, chosen = load_settings(config).pick_site(site)
    check_site(chosen)
    inputs = [config, *(files or [])]
    render_findings(lambda: advise(chosen, *trajectory(name, chosen, files)), as_json, plot, inputs)
