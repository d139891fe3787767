"""``edge-estimator identify``"""

from edge_estimator.cli.arguments import AsJson, Config, FilesOrSimulated, Plot, SiteName


def identify(
    config: Config,
    files: FilesOrSimulated = None,
    site: SiteName = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find which of a model's parameters the site's sensors can learn."""
    from edge_estimator.analysis.identifiability.report import advise, check_site
    from edge_estimator.cli.analysis_input import course
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.settings.load import load_settings

    name, chosen = load_settings(config).pick_site(site)
    check_site(chosen)
    files = files or []
    render_findings(
        lambda: advise(chosen, *course(name, chosen, files)), as_json, plot, [config, *files]
    )
