"""The sidebar's Delivery: the mail log, deliverability, suppressions and the mailbox."""
