"""The rule of groups, in plain Python, over the all-pairs model's labels."""


class GroupModel:
    def __init__(self):
        self.groups, self.last = {}, 0

    def step(self, labels) -> list[tuple]:
        """Take each site's component after a step. Return the rows of site, before and after."""
        before, parts = self.groups, {}
        for site in sorted(before.keys() & labels.keys()):
            parts.setdefault((before[site], labels[site]), []).append(site)
        first_of_group, first_in_component = {}, {}
        for group, name in sorted(parts, key=lambda key: (-len(parts[key]), parts[key][0])):
            first_of_group.setdefault(group, name)
            first_in_component.setdefault(name, group)
        numbers = {}
        for name in sorted(set(labels.values())):
            numbers[name] = first_in_component.get(name)
            if first_of_group.get(numbers[name]) != name:
                self.last += 1
                numbers[name] = self.last
        self.groups = {site: numbers[name] for site, name in labels.items()}
        rows = [(s, before.get(s, 0), self.groups.get(s, 0)) for s in before.keys() | labels.keys()]
        return sorted(row for row in rows if row[1] != row[2])
