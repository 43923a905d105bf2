"""What the page asks for, under /api. These routes are private to the page.

To add some, write a module with `router = make_router()` (see `common`) and list it here. Import
anything slow inside the route, because all these modules load before the first picture.
"""

from exp2nwb.viewer.routes import browsing, editing, plots, results, rois, sessions

ROUTERS = [module.router for module in (browsing, plots, editing, rois, results, sessions)]
