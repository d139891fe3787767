"""Which story a site gets."""

from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.display.field import FieldStory
from edge_estimator.site.display.ship import ShipStory
from edge_estimator.site.display.story import Story
from edge_estimator.site.output.messages import Document

_STORIES = {"soil": ("refill_depletion", FieldStory()), "hopper": ("loss_share", ShipStory())}


def story_of(settings: SiteSettings, estimate: Document) -> Story:
    """Return the story of a site's model, unless another model or release made its estimate."""
    needed, story = _STORIES.get(settings.model.kind, ("", Story()))
    values = estimate.get("values")
    return story if not values or needed in values else Story()
