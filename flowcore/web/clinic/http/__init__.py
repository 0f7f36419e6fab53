"""What every route works with: the request, who may make it, and how a page is drawn."""
