release: postwren migrate
web: postwren web --host 0.0.0.0
worker: postwren worker
