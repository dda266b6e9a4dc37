"""What an installation's operators can see and do. A parameter `operator` is their own organization's tenant."""
