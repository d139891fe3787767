"""The order in which a site is shown. A model without a story of its own shows all it has."""

from edge_estimator.models.terms import DAY, HOUR
from edge_estimator.site.display.charts import ChartMaker
from edge_estimator.site.display.figures import Viewer
from edge_estimator.site.display.shapes import Chart, Fact
from edge_estimator.site.output.messages import Document


class Story:
    """Tells a site's facts, then its leading charts, then more, and last every other panel."""

    ranges: tuple[tuple[str, float], ...] = (("3 h", 3 * HOUR), ("1 day", DAY), ("7 days", 7 * DAY))
    first_range = "All"
    more_title = ""

    def facts(self, estimate: Document, viewer: Viewer) -> list[Fact]:
        """Return what matters most in a valid estimate. With none, its answer's detail is shown."""
        return []

    def lead(self, maker: ChartMaker) -> list[Chart]:
        """Return the charts that are always shown."""
        return [*maker.heat_map(), *maker.each_value(), *maker.each_sensor()]

    def more(self, maker: ChartMaker) -> list[Chart]:
        """Return the charts that the page folds away under ``more_title``, and a plot includes."""
        return []

    def rest(self, maker: ChartMaker) -> list[Chart]:
        """Return the charts for somebody who wants every one."""
        return []
