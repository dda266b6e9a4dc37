"""Users, organizations, members, sign-in and what each may do."""
