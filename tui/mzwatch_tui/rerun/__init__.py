"""Running a result's analysis again, with other settings or with decisions, where no daemon does it."""
