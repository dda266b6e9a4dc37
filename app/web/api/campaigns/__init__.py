"""Routes for campaigns, templates, pictures and single mails."""
