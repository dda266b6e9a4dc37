"""The sidebar's Settings: the organization, its sending, its team and its plan."""
