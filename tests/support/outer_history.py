"""Reading a run's history by outer iteration."""

import psopt


def traced(problem, method, **options):
    """The result, and every iterate that the callback saw, grouped by outer iteration."""
    seen = []
    result = psopt.solve(problem, method, callback=seen.append, **options)
    assert [iterate.details for iterate in seen] == [record.details for record in result.history]
    return result, by_outer(seen)


def by_outer(records):
    groups = {}
    for record in records[1:]:
        groups.setdefault(record.details["outer"], []).append(record)
    return list(groups.values())
