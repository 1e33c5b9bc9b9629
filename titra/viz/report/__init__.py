"""The report of `titra run`: one HTML page that needs no network and no script."""
