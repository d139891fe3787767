"""Topic filters, matched as a broker matches them."""

import re


def topic_pattern(topic_filter: str) -> re.Pattern[str]:
    """``a/#`` also matches ``a``, and a first wildcard does not match the broker's $ topics."""
    levels = ("[^/]*" if level == "+" else re.escape(level) for level in topic_filter.split("/"))
    pattern = "/".join(levels).replace(r"/\#", "(/.*)?").replace(r"\#", ".*")
    return re.compile(r"(?!\$)" * (topic_filter[0] in "+#") + pattern, re.DOTALL)
