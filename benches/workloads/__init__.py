"""The iterations that are timed. Each family's module builds its programs' data and hands them to their twins."""

from . import basic, grids, models, points, products

APPLICATIONS = products.WORKLOADS | points.WORKLOADS | grids.WORKLOADS | models.WORKLOADS
WORKLOADS = basic.WORKLOADS | APPLICATIONS
