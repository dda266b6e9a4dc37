"""What the people who run an installation can see and do. Each function takes their own organization's tenant."""
