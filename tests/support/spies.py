"""See what the solver's parts do during a fit."""


def record_instances(monkeypatch, kind):
    """A list that gains each instance of a class that is made from now on."""
    made, initialise = [], kind.__init__

    def recording(self, *arguments):
        made.append(self)
        initialise(self, *arguments)

    monkeypatch.setattr(kind, "__init__", recording)
    return made
