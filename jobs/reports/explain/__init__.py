"""Why one vehicle was planned as it was on one day, and what it then did."""

from jobs.reports.explain.json_form import story_document
from jobs.reports.explain.picture import write_picture
from jobs.reports.explain.story import Story, read_story
from jobs.reports.explain.terminal import story_text

__all__ = ["Story", "read_story", "story_document", "story_text", "write_picture"]
