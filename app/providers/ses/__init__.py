"""Amazon SES, which takes mail over SMTP and reports on it through Amazon SNS."""
