"""The JSON API. Its default answers hold exactly the fields that the `subscribeflow` SDK knows."""
