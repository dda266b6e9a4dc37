"""An import as a background job: reading, preview, confirmation and merge."""
