"""Results for people: tables, exported files, plots and the HTML report."""
