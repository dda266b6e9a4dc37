"""From Markdown, MJML or HTML with Liquid to one recipient's subject, HTML and text."""
