"""The iterations that are timed. Each family's module builds its programs' data and hands them to their twins."""

from . import basic, models

APPLICATIONS = models.WORKLOADS
WORKLOADS = basic.WORKLOADS | APPLICATIONS
