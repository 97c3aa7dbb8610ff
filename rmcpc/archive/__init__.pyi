from .store import describe as describe
