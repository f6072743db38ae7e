"""A query of each kind in DataONE's manual of usage statistics, with its stray parameters."""

_MONTHS = (
    "facet=true&facet.range=dateLogged&facet.range.start=2024-01-01T01:01:01Z"
    "&facet.range.end=2024-12-31T24:59:59Z&facet.range.gap=%2B1MONTH"
)
_SIZES = "stats=true&stats.field=size&rows=0"
_MAY = "dateLogged:[2024-05-01T00:00:00.000Z TO 2024-05-31T23:59:59.999Z]"
# These name a sensitive field, so the public may not ask them.
PRIVILEGED = {
    "a subject's bytes by pid": f"fq=subject:*reader*&fq=event:read&{_SIZES}&stats.facet=pid",
    "a subject's bytes by format": f"fq=subject:*reader*&{_SIZES}&stats.facet=formatId",
    "a holder's uploads": "&q=*:*&fq=rightsHolder:*owner*&fq=event:create&facet.field=formatId",
    "a holder's reads by month": f"q=*:*&fq=rightsHolder:*owner*&fq=event:read&{_MONTHS}",
    "a holder's events": f"fq=rightsHolder:*owner*&fq=formatId:text*&facet.field=event&{_MONTHS}",
    "a holder's bytes": f"fq=rightsHolder:CN=*owner*&fq=event:create&{_SIZES}&stats.facet=formatId",
}
PUBLIC = {
    "COUNTER reads": "q=event:read&fq=inFullRobotList:false&fq=isRepeatVisit:false",
    "COUNTER reads at a node": r"q=event:read&fq=isRepeatVisit:false&fq=nodeId:urn\:node\:A",
    "a month's events": f"q={_MAY}",
    "kinds of event": "q=dateLogged:[* TO NOW]&facet=true&facet.field=event",
    "pids by wildcard": "q=pid:doi*&facet=true&facet.field=pid&facet.mincount=1",
    "near a point": "q=*:*&fq={!geofilt sfield=location pt=34.4329,-119.837 d=10}",
    "in a city": "q=*:*&fq=city:Goleta",
    "uploads by city": "q=event:create&facet=true&facet.field=city",
    "data by month": f"q=*:*&fq=event:read&formatType=DATA&{_MONTHS}",
    "compliant reads by month": f"q=*:*&fq=event:read&counterCompliant=true&{_MONTHS}",
    "metadata by month": f"q=*:*&fq=event:read&formatType=METADATA&{_MONTHS}",
    "recent reads by pid": "q=event:read+dateLogged:[NOW-99YEARS/DAY+TO+NOW]&facet.field=pid",
    "a month's bytes": f"q=event:read&fq={_MAY}&{_SIZES}&sort=size%20desc",
}
