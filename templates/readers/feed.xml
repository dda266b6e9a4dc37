<?xml version="1.0" encoding="utf-8"?>
<feed xmlns="http://www.w3.org/2005/Atom">
  <id>urn:uuid:{{ organization.id }}</id>
  <title>{{ organization.name | xml_safe }}</title>
  <author><name>{{ organization.name | xml_safe }}</name></author>
  <link rel="self" href="{{ home }}/feed.xml"/>
  <link rel="alternate" type="text/html" href="{{ home }}"/>
  <updated>{{ (entries[0] if entries else organization).created_at.isoformat(timespec="seconds") }}</updated>
  {% for entry in entries %}
  <entry>
    <id>urn:uuid:{{ entry.campaign_id }}</id>
    <title>{{ entry.subject | xml_safe }}</title>
    <link rel="alternate" type="text/html" href="{{ home }}/{{ entry.campaign_id }}"/>
    <updated>{{ entry.created_at.isoformat(timespec="seconds") }}</updated>
    <summary>{{ entry.summary | xml_safe }}</summary>
    <content type="html">{{ entry.html | xml_safe }}</content>
  </entry>
  {% endfor %}
</feed>
