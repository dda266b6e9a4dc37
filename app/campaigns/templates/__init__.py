"""Templates, their pictures, and single mails made from them."""
