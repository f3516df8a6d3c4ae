"""Policy files, read in blocks so that their size is no limit."""
