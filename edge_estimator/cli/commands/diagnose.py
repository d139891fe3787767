"""``edge-estimator diagnose``"""

from edge_estimator.cli.arguments import AsJson, Config, Files, Plot, SiteName


def diagnose(
    config: Config, files: Files, site: SiteName = None, as_json: AsJson = False, plot: Plot = None
) -> None:
    """Test whether a site's model explains a record, and say what it may lack."""
    from edge_estimator.analysis.diagnosis import checks, report
    from edge_estimator.analysis.diagnosis.history import History
    from edge_estimator.analysis.findings import Findings
    from edge_estimator.cli.record import replayed
    from edge_estimator.cli.render.findings import render_findings
    from edge_estimator.settings.load import load_settings

    def find() -> Findings:
        name, settings = load_settings(config).pick_site(site)
        history = History(settings)
        for outcome in replayed(name, settings, files):
            history.add(outcome)
        return report.findings(name, checks.diagnose(history.trace()))

    render_findings(find, as_json, plot, [config, *files])
